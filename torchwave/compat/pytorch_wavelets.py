"""The DWT layers of pytorch_wavelets 1.3, with the same buffers, so that its checkpoints load.

A buffer's name says which filter it holds. It starts with ``h`` for analysis or ``g`` for
synthesis, goes on with ``0`` for the lowpass or ``1`` for the highpass, and in two dims ends with
``_col`` or ``_row``.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.taps import as_taps
from torchwave.catalog.resolve import wavelet
from torchwave.compat.pyramids import Level, invert_pyramid, native_detail_keys
from torchwave.functional.arguments import check_dense
from torchwave.functional.discrete.dwt import dwt
from torchwave.runtime.checks import MAX_LEVELS, as_integer

__all__ = [
    "DWT",
    "DWT1D",
    "DWT2D",
    "IDWT",
    "IDWT1D",
    "IDWT2D",
    "DWT1DForward",
    "DWT1DInverse",
    "DWTForward",
    "DWTInverse",
]

_MODES = ("zero", "symmetric", "reflect", "periodic", "periodization", "per")

_ANALYSIS = "h"
_SYNTHESIS = "g"

# For each number of dims, the suffix and the shape of each pair of buffers, last dim first. So
# "_col" filters the last dim, despite its name and its shape.
_BUFFER_SHAPES: dict[int, dict[str, tuple[int, ...]]] = {
    1: {"": (1, 1, -1)},
    2: {"_col": (1, 1, -1, 1), "_row": (1, 1, 1, -1)},
}


class _Layer(torch.nn.Module):
    """A layer that keeps the filters of one side of a bank, analysis or synthesis, as buffers.

    They are read at each call, so that the taps of a loaded checkpoint take effect.
    """

    def __init__(self, wave: Any, mode: str, letter: str, dim_count: int) -> None:
        super().__init__()
        self.mode = mode
        self._letter = letter
        self._dims = tuple(range(-dim_count, 0))

        filters = _filters_of(wave, letter, dim_count)
        for pair, (suffix, shape) in enumerate(_BUFFER_SHAPES[dim_count].items()):
            for band in range(2):
                taps = filters[2 * pair + band]
                if len(taps) % 2:
                    raise ValueError(f"wave must have an even number of taps, got {len(taps)}")
                taps = taps.detach().to(torch.get_default_device(), torch.get_default_dtype())
                self.register_buffer(f"{letter}{band}{suffix}", taps.reshape(shape).clone())

    def _check_input(self, x: Tensor) -> None:
        """Refuse a signal or a lowpass that is not ``(N, C, ...)``, with the layer's dims last."""
        check_dense("the input", x)
        if x.ndim != len(self._dims) + 2:
            raise ValueError(f"the input must have {len(self._dims) + 2} dims, got {list(x.shape)}")

    def _modes(self) -> list[Any]:
        """The mode along each dim. It is checked at each call, since it may be assigned to."""
        if self.mode not in _MODES:
            raise ValueError(f"mode must be one of {list(_MODES)}, got {self.mode!r}")
        mode = "periodization" if self.mode == "per" else self.mode
        return [mode] * len(self._dims)

    def _banks(self) -> list[FilterBank]:
        """The bank along each dim, made from the buffers as they are now."""
        banks = []
        for suffix in list(_BUFFER_SHAPES[len(self._dims)])[::-1]:
            lowpass = getattr(self, f"{self._letter}0{suffix}")
            highpass = getattr(self, f"{self._letter}1{suffix}")
            banks.append(FilterBank([lowpass.flatten(), highpass.flatten()]))
        return banks


class _Forward(_Layer):
    """The transform along the last one or two dims."""

    def __init__(self, J: int, wave: Any, mode: str, dim_count: int) -> None:
        super().__init__(wave, mode, _ANALYSIS, dim_count)
        self.J = as_integer("J", J, 0, MAX_LEVELS)

    def forward(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        """Split ``x`` into its lowpass and a list of each level's details, finest first."""
        self._check_input(x)
        modes = self._modes()
        coefficients = dwt(x, self._banks(), level=self.J, dim=self._dims, mode=modes)

        if len(self._dims) == 1:
            details = [bands[0] for bands in coefficients.details]
        else:
            details = [torch.stack(bands, 2) for bands in coefficients.details]
        return coefficients.approx, details


class _Inverse(_Layer):
    """The inverse transform along the last one or two dims."""

    def forward(self, coeffs: tuple[Tensor, Sequence[Tensor | None]]) -> Tensor:
        """Rebuild the signal from the lowpass and the details that the forward layer returns.

        A level that is ``None`` counts as zeros, and an odd size comes back one longer.
        """
        approx, details = coeffs
        self._check_input(approx)
        modes = self._modes()
        banks = self._banks()

        keys = native_detail_keys(len(self._dims))
        levels = [_keyed_level(stacked, keys) for stacked in details[::-1]]
        if not levels:
            return approx
        return invert_pyramid(approx, levels, banks, modes, self._dims)


class DWTForward(_Forward):
    """Split images into a coarse approximation and the details lost at each scale.

    Args:
        J: The number of levels.
        wave: A name, a wavelet object, or the decomposition filters: a lowpass and a highpass, or
            such a pair for the last dim and then one for the dim before it.
        mode: How an image is extended at its borders: ``"zero"``, ``"symmetric"``, ``"reflect"``,
            ``"periodic"``, or ``"periodization"``, which may be shortened to ``"per"``.

    Shape:
        ``(N, C, H, W)`` gives a lowpass ``(N, C, H', W')`` and a list of ``J`` levels, finest
        first. A level is ``(N, C, 3, H', W')``: the horizontal, vertical and diagonal details.

    Examples:
        >>> from torchwave.compat.pytorch_wavelets import DWTForward
        >>> low, (fine, coarse) = DWTForward(J=2)(torch.randn(8, 3, 16, 16))
        >>> low.shape, fine.shape
        (torch.Size([8, 3, 4, 4]), torch.Size([8, 3, 3, 8, 8]))
    """

    def __init__(self, J: int = 1, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(J, wave, mode, dim_count=2)


class DWTInverse(_Inverse):
    """Rebuild images from the result of `DWTForward`.

    Args:
        wave: As in `DWTForward`, but filters are those of the reconstruction.
        mode: The mode of the forward layer.

    Shape:
        The pair of a lowpass and a list of levels gives ``(N, C, H, W)``, with even H and W.
    """

    def __init__(self, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode, _SYNTHESIS, dim_count=2)


class DWT1DForward(_Forward):
    """Split signals into a coarse approximation and the details lost at each scale.

    Args:
        J: The number of levels.
        wave: A name, a wavelet object, or the decomposition's lowpass and highpass.
        mode: How a signal is extended at its ends, as in `DWTForward`.

    Shape:
        ``(N, C, L)`` gives a lowpass and a list of ``J`` details, finest first, all ``(N, C, L')``.
    """

    def __init__(self, J: int = 1, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(J, wave, mode, dim_count=1)


class DWT1DInverse(_Inverse):
    """Rebuild signals from the result of `DWT1DForward`.

    Args:
        wave: A name, a wavelet object, or the reconstruction's lowpass and highpass.
        mode: The mode of the forward layer.

    Shape:
        The pair of a lowpass and a list of details gives ``(N, C, L)``, with an even L.
    """

    def __init__(self, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode, _SYNTHESIS, dim_count=1)


DWT = DWT2D = DWTForward
IDWT = IDWT2D = DWTInverse
DWT1D = DWT1DForward
IDWT1D = DWT1DInverse


def _filters_of(wave: Any, letter: str, dim_count: int) -> list[Tensor]:
    """The taps for the buffers that start with ``letter``: lowpass and highpass, for each dim."""
    if not isinstance(wave, (tuple, list)):
        bank = wavelet(wave)
        if bank.bands != 2 or bank.channels:
            raise ValueError(f"wave must be one bank of two bands, got {bank!r}")
        pair = bank.analysis if letter == _ANALYSIS else bank.synthesis
        return list(pair) * dim_count

    if len(wave) not in (2, 2 * dim_count):
        raise ValueError(f"wave must have two filters, or two for each dim; got {len(wave)}")
    filters = [as_taps("wave", taps).flatten() for taps in wave]

    # Decomposition filters are given for a convolution, and stored for a correlation.
    if letter == _ANALYSIS:
        filters = [taps.flip(0) for taps in filters]
    return filters * dim_count if len(filters) == 2 else filters


def _keyed_level(stacked: Tensor | None, keys: list[str]) -> Level:
    """Take apart the tensor in which the forward layer returns a level's details."""
    if stacked is None:
        return {}
    if len(keys) == 1:
        return {keys[0]: stacked}
    return dict(zip(keys, stacked.unbind(2), strict=True))
