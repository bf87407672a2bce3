"""The module that `learn_denoiser` returns."""

import math
import os
from collections.abc import Mapping
from typing import Any, Self

import torch
from torch import Tensor

from torchwave.denoising.denoise import denoise
from torchwave.denoising.noise_units import apply_in_noise_units, check_color_dim, check_sigma
from torchwave.functional.arguments import Dims, as_dims, as_signal, check_not_empty, negative_dims
from torchwave.nn.learned.denoiser_pass import DenoiserPass, Sizes
from torchwave.nn.learned.denoiser_report import (
    MOST_LEVELS,
    DenoiserReport,
    check_denoise_options,
    report_entries,
    report_from_entries,
)
from torchwave.nn.learned.file import read_module, take, write_module
from torchwave.nn.versioned import Versioned
from torchwave.runtime.checks import as_integer, as_real_between

FORMAT = 1
KIND = "LearnedDenoiser"

# The sizes that were found best for each number of dims. The last serve more dims too.
_DEFAULT_SIZES = (
    Sizes(ndim=1, level=6, bands=5, length=16),
    Sizes(ndim=2, level=3, bands=3, length=8),
    Sizes(ndim=3, level=2, bands=2, length=4),
    Sizes(ndim=4, level=1, bands=2, length=4),
)

_MOST_DIMS = 8
_MOST_PASSES = 8
_MOST_TAPS = 64
_MOST_BANDS = 256  # In one level, over all its dims.
_MOST_GROWTH = 2**27  # The coefficients that a level may make of a single sample.

# In deviations of the noise. Each pass finds less noise left, and so starts lower than the last.
_FIRST_THRESHOLD = 1.5
_THRESHOLD_RATIO = 0.6


class LearnedDenoiser(Versioned):
    """A denoiser that is fitted to one kind of signal. `torchwave.learn_denoiser` makes one.

    Like `torchwave.denoise`, it splits a signal into bands at several scales, and takes the small
    coefficients for white noise. But each scale has filters of its own, each band has a smooth
    threshold of its own, and all of them learn. It makes two such *passes*, one after the other. It
    takes signals of any size, mirrors them at their ends, and does not see their offset. Its
    parameters train on inside a network.

    Args:
        sigma: The standard deviation of the noise, in the units of the signals.
        dim: The dim or dims of one signal; the others are batch dims.
        color_dim: A dim of correlated channels, as in `torchwave.denoise`.
        level: The number of scales. By default 6 along one dim, 3 along two, and fewer along more.
        bands: The filters of each level along each dim. By default 5, 3 and then 2.
        length: The taps of each filter. By default 16, 8 and then 4.
        passes: The number of passes.
        fallback: The ``wavelet``, ``level``, ``threshold``, ``rule`` and ``transform`` of a call of
            `torchwave.denoise`, for data on which learning did not pay. The result is then that of
            this call, mixed with that of the passes by the parameter ``share``, which starts at 0.
        device: The device of the parameters.
        dtype: The type of the parameters.

    Attributes:
        report: How it did on held-out data; ``print`` it. It is ``None`` in a denoiser that was
            made directly, which has learned nothing yet.

    Shape:
        The result has the shape and the float type of the input.

    Raises:
        ValueError: If ``sigma`` is not positive and finite, or a size is out of range.

    Examples:
        >>> d = tw.nn.LearnedDenoiser(0.2, level=3)
        >>> clean = torch.linspace(0, 9, 500).sin()
        >>> loss = (d(clean + 0.2 * torch.randn(8, 500)) - clean).square().mean()
        >>> loss.backward()
        >>> loss.item() < 0.5 * 0.2**2
        True
    """

    def __init__(
        self,
        sigma: float,
        *,
        dim: Dims = -1,
        color_dim: int | None = None,
        level: int | None = None,
        bands: int | None = None,
        length: int | None = None,
        passes: int = 2,
        fallback: Mapping[str, Any] | None = None,
        device: Any = None,
        dtype: torch.dtype | None = None,
    ) -> None:
        super().__init__()
        self.sigma = as_real_between("sigma", sigma, 0, math.inf)
        self.dim = as_dims(dim)
        self.color_dim = None if color_dim is None else as_integer("color_dim", color_dim)
        _check_distinct(self.dim, self.color_dim)
        self.report: DenoiserReport | None = None

        sizes = _check_sizes(len(self.dim), level, bands, length)
        self.level = sizes.level
        self.bands = sizes.bands
        self.length = sizes.length

        count = as_integer("passes", passes, 1, _MOST_PASSES)
        thresholds = [_FIRST_THRESHOLD * _THRESHOLD_RATIO**index for index in range(count)]
        self.passes = torch.nn.ModuleList(
            [DenoiserPass(sizes, each, device=device, dtype=dtype) for each in thresholds]
        )

        self.fallback = None
        self.share = None
        if fallback is not None:
            self.fallback = check_denoise_options("fallback", fallback)
            self.share = torch.nn.Parameter(torch.zeros((), device=device, dtype=dtype))
        self._stamp(device)

    def forward(self, x: Tensor, *, sigma: float | Tensor | None = None) -> Tensor:
        """Denoise ``x``.

        Args:
            x: Any shape, real or complex. Integers become the default float type.
            sigma: The standard deviation of the noise, if that is not the one that was learned: a
                number, or a tensor with size 1 along ``dim``. The thresholds grow with it, which
                serves well from a third of the learned noise to three times it.

        Returns:
            The denoised signals, which are differentiable.

        Raises:
            ValueError: If ``x`` lacks a dim or is empty along one, or ``sigma`` is negative.
        """
        x = as_signal("x", x)
        dims = negative_dims(self.dim, x.ndim)
        check_not_empty(x.shape, dims)
        color_dims = check_color_dim(self.color_dim, dims, x.ndim)
        sigma = check_sigma(self.sigma if sigma is None else sigma, x, dims + color_dims)

        return apply_in_noise_units(
            lambda signal: self._remove_unit_noise(signal, dims), x, sigma, dims, color_dims
        )

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Forget what was learned, and the report of it."""
        for each in self.passes:
            each.reset_parameters()  # type: ignore[operator]
        if self.share is not None:
            self.share.zero_()
        self.format.fill_(1)
        self.report = None

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the denoiser and its report to one JSON file, from which it comes back exactly.

        Args:
            path: The file, which is replaced whole or not at all.

        Raises:
            ValueError: If a parameter is not finite.

        Examples:
            >>> tw.nn.LearnedDenoiser(0.1).save(folder / "denoiser.json")
        """
        entries = {
            **self._arguments(),
            "report": None if self.report is None else report_entries(self.report),
        }
        write_module(path, self, entries, kind=KIND, version=FORMAT, build=self._build)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` wrote. It runs no code.

        Args:
            path: The file.

        Returns:
            The denoiser, on the CPU and in evaluation mode. Its parameters can train on.

        Raises:
            ValueError: If the file is damaged, of another kind, or of a later format.

        Examples:
            >>> tw.nn.LearnedDenoiser(0.1, dim=(-2, -1)).save(folder / "denoiser.json")
            >>> d = tw.nn.LearnedDenoiser.load(folder / "denoiser.json")
            >>> d.sigma, d.dim
            (0.1, (-2, -1))
        """
        return read_module(path, kind=KIND, version=FORMAT, build=cls._build).eval()

    def get_extra_state(self) -> Tensor:
        """Give ``sigma`` to ``state_dict``. As a buffer, ``half()`` could round it to 0."""
        return torch.tensor(self.sigma, dtype=torch.float64, device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        """Take ``sigma`` from a ``state_dict``."""
        if not state.is_meta:
            self.sigma = as_real_between("sigma", state, 0, math.inf)

    def extra_repr(self) -> str:
        shown = {"sigma": self.sigma, **self._arguments()}
        return ", ".join(f"{name}={item!r}" for name, item in shown.items() if item is not None)

    def _arguments(self) -> dict[str, Any]:
        """The arguments of the constructor that ``state_dict`` does not hold."""
        return {
            "dim": self.dim,
            "color_dim": self.color_dim,
            "level": self.level,
            "bands": self.bands,
            "length": self.length,
            "passes": len(self.passes),
            "fallback": self.fallback,
        }

    @classmethod
    def _build(cls, entries: dict[str, Any]) -> Self:
        """Make the denoiser that a file describes, but for its ``sigma`` and its parameters."""
        denoiser = cls(
            1.0,
            dim=take(entries, "dim", list),
            color_dim=take(entries, "color_dim"),
            level=take(entries, "level", int),
            bands=take(entries, "bands", int),
            length=take(entries, "length", int),
            passes=take(entries, "passes", int),
            fallback=take(entries, "fallback"),
        )
        if take(entries, "report") is not None:
            denoiser.report = report_from_entries(entries["report"])
        return denoiser

    def _remove_unit_noise(self, x: Tensor, dims: tuple[int, ...]) -> Tensor:
        learned = run_passes(self.passes, x, dims)
        if self.fallback is None or self.share is None:
            return learned

        plain = denoise(x, dim=dims, sigma=1.0, **self.fallback)
        return plain + self.share.to(x) * (learned - plain)


def run_passes(passes: torch.nn.ModuleList, x: Tensor, dims: tuple[int, ...]) -> Tensor:
    """Denoise real signals whose noise has standard deviation 1, by one pass after another."""
    for each in passes:
        x = each(x, dims)
    return x


def default_sizes(ndim: int) -> Sizes:
    """The sizes of a pass over so many dims, if no others are asked for."""
    ndim = as_integer("the number of dims", ndim, 1, _MOST_DIMS)
    return _DEFAULT_SIZES[min(ndim, len(_DEFAULT_SIZES)) - 1]._replace(ndim=ndim)


def _check_distinct(dims: tuple[int, ...], color_dim: int | None) -> None:
    if len(set(dims)) < len(dims):
        raise ValueError(f"dim={dims} names a dimension twice")
    if color_dim in dims:
        raise ValueError(f"color_dim must be one dim that is not among {dims}, got {color_dim}")


def _check_sizes(ndim: int, level: int | None, bands: int | None, length: int | None) -> Sizes:
    """Fill in the defaults, and refuse sizes that would fill the memory."""
    sizes = default_sizes(ndim)
    if level is not None:
        sizes = sizes._replace(level=as_integer("level", level, 1, MOST_LEVELS))
    if bands is not None:
        sizes = sizes._replace(bands=as_integer("bands", bands, 2, _MOST_TAPS))
    if length is not None:
        sizes = sizes._replace(length=as_integer("length", length, 2, _MOST_TAPS))

    if sizes.length < sizes.bands:
        raise ValueError(f"length must be at least bands={sizes.bands}, got {sizes.length}")

    reach = 1 + sizes.growth(sizes.level)
    if sizes.details >= _MOST_BANDS or (sizes.bands * reach) ** ndim > _MOST_GROWTH:
        raise ValueError(
            f"along {ndim} dims, level={sizes.level}, bands={sizes.bands} and "
            f"length={sizes.length} would make {sizes.details} bands that reach over {reach} "
            "samples along each; take smaller ones"
        )
    return sizes
