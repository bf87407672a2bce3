"""The DWT layers of pytorch_wavelets 1.3, with the same buffers, so that its checkpoints load."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank
from torchwave.banks.taps import as_taps
from torchwave.catalog.resolve import wavelet
from torchwave.compat.pyramids import merge, native_keys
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
# The shape of each pair of buffers, by their suffix. Despite that, "_col" filters the last dim.
_SHAPES: dict[int, dict[str, tuple[int, ...]]] = {
    1: {"": (1, 1, -1)},
    2: {"_col": (1, 1, -1, 1), "_row": (1, 1, 1, -1)},
}


class _Layer(torch.nn.Module):
    """Its taps are read from its buffers at each call, so those of a checkpoint take effect."""

    def __init__(self, wave: Any, mode: str, letter: str, dims: int) -> None:
        super().__init__()
        self.mode, self._letter, self._dims = mode, letter, tuple(range(-dims, 0))
        if isinstance(wave, (tuple, list)):
            if len(wave) not in (2, 2 * dims):
                raise ValueError(
                    f"wave must have two filters, or two for each dim; got {len(wave)}"
                )
            filters = [as_taps("wave", taps).flatten() for taps in wave] * dims
            filters = [taps.flip(0) if letter == "h" else taps for taps in filters]
        else:
            if (bank := wavelet(wave)).bands != 2 or bank.channels:
                raise ValueError(f"wave must be one bank of two bands, got {bank!r}")
            filters = [*(bank.analysis if letter == "h" else bank.synthesis)] * dims
        for i, (suffix, shape) in enumerate(_SHAPES[dims].items()):
            for band, taps in enumerate(filters[2 * i : 2 * i + 2]):
                if len(taps) % 2:
                    raise ValueError(f"wave must have an even number of taps, got {len(taps)}")
                taps = taps.detach().to(torch.get_default_device(), torch.get_default_dtype())
                self.register_buffer(f"{letter}{band}{suffix}", taps.reshape(shape).clone())

    def _steps(self, x: Tensor) -> tuple[list[FilterBank], list[Any]]:
        """The bank and the mode along each dim of a signal or a band."""
        check_dense("the input", x)
        if x.ndim != len(self._dims) + 2:
            raise ValueError(f"the input must have {len(self._dims) + 2} dims, got {list(x.shape)}")
        if self.mode not in _MODES:
            raise ValueError(f"mode must be one of {list(_MODES)}, got {self.mode!r}")
        banks = [
            FilterBank([getattr(self, f"{self._letter}{b}{suffix}").flatten() for b in range(2)])
            for suffix in list(_SHAPES[len(self._dims)])[::-1]
        ]
        return banks, ["periodization" if self.mode == "per" else self.mode] * len(banks)


class _Forward(_Layer):
    def __init__(self, J: int, wave: Any, mode: str, dims: int) -> None:
        super().__init__(wave, mode, "h", dims)
        self.J = as_integer("J", J, 0, MAX_LEVELS)

    def forward(self, x: Tensor) -> tuple[Tensor, list[Tensor]]:
        """The lowpass, and each level's details, finest first."""
        banks, modes = self._steps(x)
        c = dwt(x, banks, level=self.J, dim=self._dims, mode=modes)
        return c.approx, [torch.stack(bands, 2) if bands[1:] else bands[0] for bands in c.details]


class _Inverse(_Layer):
    def forward(self, coeffs: tuple[Tensor, Sequence[Tensor | None]]) -> Tensor:
        """The signal. A level that is ``None`` counts as zeros, and an odd size gains a sample."""
        approx, details = coeffs
        banks, modes = self._steps(approx)
        names = native_keys(len(self._dims))
        levels = [
            {} if x is None else dict(zip(names, x.unbind(2) if names[1:] else [x], strict=True))
            for x in details[::-1]
        ]
        return merge(approx, levels, banks, modes, self._dims) if levels else approx


class DWTForward(_Forward):
    """``(N, C, H, W)`` to a lowpass and ``J`` levels ``(N, C, 3, H', W')`` of cH, cV and cD.

    ``wave`` is a name, a wavelet object, or two or four decomposition filters.

    Examples:
        >>> from torchwave.compat.pytorch_wavelets import DWTForward
        >>> low, (fine, coarse) = DWTForward(J=2)(torch.randn(8, 3, 16, 16))
        >>> low.shape, fine.shape
        (torch.Size([8, 3, 4, 4]), torch.Size([8, 3, 3, 8, 8]))
    """

    def __init__(self, J: int = 1, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(J, wave, mode, 2)


class DWTInverse(_Inverse):
    """The inverse of `DWTForward`."""

    def __init__(self, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode, "g", 2)


class DWT1DForward(_Forward):
    """``(N, C, L)`` to a lowpass and ``J`` levels ``(N, C, L')``."""

    def __init__(self, J: int = 1, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(J, wave, mode, 1)


class DWT1DInverse(_Inverse):
    """The inverse of `DWT1DForward`."""

    def __init__(self, wave: Any = "db1", mode: str = "zero") -> None:
        super().__init__(wave, mode, "g", 1)


DWT = DWT2D = DWTForward
IDWT = IDWT2D = DWTInverse
DWT1D, IDWT1D = DWT1DForward, DWT1DInverse
