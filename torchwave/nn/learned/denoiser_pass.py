"""One pass of a learned denoiser, which finds noise in an undecimated transform and subtracts it.

The signals are real, and their noise has standard deviation 1.

The taps are free, so synthesis does not undo analysis exactly. That is harmless, since only the
noise goes through synthesis: whatever stands clear of the noise is passed on untouched.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.filter_bank import FilterBank
from torchwave.catalog.names import named_bank
from torchwave.engine.boundary import extend
from torchwave.engine.form import Axis, Form, Level
from torchwave.engine.run import analyse, synthesise
from torchwave.functional.atom_norms import atom_norms
from torchwave.functional.results.band_sizes import band_numbers
from torchwave.numerics.dct import dct
from torchwave.runtime.devices import on_cpu, widest_float
from torchwave.runtime.tracing import shape_of, untraced

# The filters start as the first of these wavelets that fits into them.
_STARTS = ("coif1", "db2", "haar")
_FIRST_STEEPNESS = 2.0

# Added to a squared coefficient, in units of its threshold, to keep its logarithm finite.
_FLOOR = 1e-3


class Sizes(NamedTuple):
    """The sizes of a pass."""

    ndim: int  # The number of dims of one signal.
    level: int
    bands: int  # Along each dim of each level, with the lowpass.
    length: int  # The taps of each filter.

    @property
    def details(self) -> int:
        """The number of detail bands in a level."""
        return int(self.bands**self.ndim) - 1

    def growth(self, levels: int) -> int:
        """By how much the bands have outgrown the signal along each dim, after so many levels."""
        return int((self.length - 1) * (2**levels - 1))


class DenoiserPass(torch.nn.Module):
    """Filters for each level and dim, and a smooth threshold for each detail band.

    Args:
        sizes: The sizes of the transform.
        threshold: Where the thresholds start, as a multiple of the noise in each band.

    Attributes:
        analysis: Taps ``[level * ndim, bands, length]``, a bank for each dim of each level in turn.
        synthesis: Likewise.
        log_threshold: ``[level, details]``. Half of a coefficient of this size counts as noise.
        log_steepness: ``[level, details]``. It says how quickly that share falls with the size.
    """

    def __init__(
        self,
        sizes: Sizes,
        threshold: float,
        *,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.ndim, self.level, self.bands, self.length = sizes
        self.threshold = threshold

        def parameter(*shape: int) -> torch.nn.Parameter:
            return torch.nn.Parameter(torch.empty(shape, device=device, dtype=dtype))

        self.analysis = parameter(sizes.level * sizes.ndim, sizes.bands, sizes.length)
        self.synthesis = parameter(sizes.level * sizes.ndim, sizes.bands, sizes.length)
        self.log_threshold = parameter(sizes.level, sizes.details)
        self.log_steepness = parameter(sizes.level, sizes.details)
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Start again from a wavelet, which reconstructs exactly."""
        with untraced(), on_cpu():
            taps = _starting_taps(self.bands, self.length)
            gains = _detail_gains(taps, self.level, self.ndim)
            numbers = taps.tolist(), (self.threshold * gains).log().tolist()

        self.analysis.copy_(self.analysis.new_tensor(numbers[0]))
        self.synthesis.copy_(self.analysis)
        self.log_threshold.copy_(self.log_threshold.new_tensor(numbers[1]))
        self.log_steepness.fill_(math.log(_FIRST_STEEPNESS))

    def forward(self, x: Tensor, dims: tuple[int, ...]) -> Tensor:
        """Denoise ``x`` along the negative ``dims``."""
        approx, details = self.decompose(x, dims)
        noise = [self.noise_in(bands, level) for level, bands in enumerate(details)]
        return x - self.compose(torch.zeros_like(approx), noise, x, dims)

    def taps(self, device: torch.device) -> tuple[Tensor, Tensor]:
        """The taps of analysis and of synthesis that are applied, in the widest type."""
        analysis = self.analysis.to(device, widest_float(device))
        synthesis = self.synthesis.to(device, widest_float(device))

        # Highpass filters that sum to 0 do not see a signal's offset.
        lowpass, highpass = analysis[:, :1], analysis[:, 1:]
        highpass = highpass - highpass.mean(-1, keepdim=True)
        return torch.cat([lowpass, highpass], 1), synthesis

    def decompose(self, x: Tensor, dims: tuple[int, ...]) -> tuple[Tensor, list[list[Tensor]]]:
        """The approximation, and each level's details, as `swt` makes them in mode symmetric."""
        analysis, _ = self.taps(x.device)
        weights = analysis.reshape(1, -1)

        details = []
        for steps in self._steps(x, dims):
            # The engine cannot mirror a signal for dilated filters, so it gets the margins ready.
            for step in steps:
                x = extend(x, step._replace(mode="symmetric"), step.dim)
            inside = tuple([step._replace(size=step.span, offset=0) for step in steps])

            x, *bands = analyse(x, weights, Form((inside,), shape_of(weights)[1]))
            details.append(bands)
        return x, details

    def noise_in(self, bands: Sequence[Tensor], level: int) -> list[Tensor]:
        """The noise in each detail band of a level: of a coefficient c, c / (1 + (c / T)^(2 p))."""
        c = torch.stack(list(bands))
        by_band = [-1] + [1] * (c.ndim - 1)
        scale = (-self.log_threshold[level].to(c)).exp().reshape(by_band)
        steepness = self.log_steepness[level].to(c).exp().reshape(by_band)

        ratio = scale * c
        share = (-steepness * (ratio * ratio + _FLOOR).log()).sigmoid()
        return list((share * c).unbind())

    def compose(
        self, approx: Tensor, details: list[list[Tensor]], like: Tensor, dims: tuple[int, ...]
    ) -> Tensor:
        """Synthesise a signal of the shape of ``like`` from such bands as `decompose` gives."""
        _, synthesis = self.taps(like.device)
        weights = synthesis.reshape(1, -1)

        form = Form(self._steps(like, dims), shape_of(weights)[1])
        return synthesise([approx, *[band for bands in details for band in bands]], weights, form)

    def _steps(self, x: Tensor, dims: tuple[int, ...]) -> tuple[Level, ...]:
        """The steps of each level. They keep every coefficient whose filter touches its input."""
        sizes = [shape_of(x)[dim] for dim in dims]

        levels = []
        for level in range(self.level):
            reach = (self.length - 1) * 2**level
            steps = [
                Axis(
                    dim=dim,
                    size=size,
                    coefficients=size + reach,
                    bands=self.bands,
                    stride=1,
                    length=self.length,
                    offset=reach,
                    mode="zero",
                    taps=(level * self.ndim + index) * self.bands * self.length,
                    dilation=2**level,
                )
                for index, (dim, size) in enumerate(zip(dims, sizes, strict=True))
            ]
            levels.append(tuple(steps))
            sizes = [size + reach for size in sizes]
        return tuple(levels)


def _starting_taps(bands: int, length: int) -> Tensor:
    """Taps ``[bands, length]`` that are their own inverse in an undecimated transform.

    They are an orthogonal wavelet's, whose highpass is split further by a short DCT.
    """
    splits = bands - 1
    wavelets = [named_bank(name) for name in _STARTS]
    wavelet = next(bank for bank in wavelets if bank.length + splits - 1 <= length)
    lowpass, highpass = wavelet.analysis / math.sqrt(2)

    shifted = torch.stack([pad(highpass, (shift, splits - 1 - shift)) for shift in range(splits)])
    highpasses = dct(shifted.mT, 2).mT / math.sqrt(splits)
    return torch.cat([_centred(lowpass[None], length), _centred(highpasses, length)])


def _centred(taps: Tensor, length: int) -> Tensor:
    """Pad filters with zeros on both sides, to this length."""
    zeros = length - taps.shape[-1]
    return pad(taps, (zeros // 2, zeros - zeros // 2))


def _detail_gains(taps: Tensor, level: int, ndim: int) -> Tensor:
    """The standard deviation ``[level, details]`` of the noise in the bands of these taps."""
    norms = atom_norms([FilterBank(taps, stride=2)] * level)
    along_one_dim = torch.cat([each for each in norms if each is not None])

    numbers = torch.tensor(band_numbers([len(taps)] * ndim)[1:], device=taps.device)
    return along_one_dim[:, numbers].prod(-1)
