"""The module that `learn_transform` returns."""

import os
from typing import Any, Literal, Self

import torch
from torch import Tensor

from torchwave.banks.filter_bank import stages_of
from torchwave.banks.stages import Stages
from torchwave.catalog.level_sources import from_entries
from torchwave.catalog.per_level import PerLevel, dim_sources, held_entries
from torchwave.catalog.resolve import WaveletLike
from torchwave.functional.arguments import (
    Dims,
    as_dims,
    as_signal,
    check_not_empty,
    is_sequence,
    negative_dims,
    wavelets_by_dim,
)
from torchwave.functional.results.band_lists import unify_bands
from torchwave.functional.results.coefficients import Coefficients, filled_band_list
from torchwave.nn.banks.lapped import LappedBank
from torchwave.nn.banks.modulated import CosineModulatedBank
from torchwave.nn.learned import unit_atoms
from torchwave.nn.learned.bank_entries import banks_entry, banks_from_entry
from torchwave.nn.learned.file import read_module, take, write_module
from torchwave.nn.learned.report import TransformReport, report_entries, report_from_entries
from torchwave.nn.learned.rotation import ChannelRotation
from torchwave.nn.versioned import Versioned
from torchwave.runtime.checks import MAX_LEVELS, as_integer
from torchwave.runtime.tracing import shape_of

FORMAT = 1


class LearnedTransform(Versioned):
    """An invertible transform that is fitted to one kind of data. `learn_transform` makes one.

    It gives N coefficients for N samples at any size, and `inverse` undoes it exactly. Each band is
    scaled so that the signal that one coefficient stands for, its *atom*, has norm 1 away from the
    ends. So the largest coefficients matter most, and one threshold suits all bands. Its parameters
    train on inside a network, and it stays invertible. But large steps can make lifting banks
    magnify rounding, of which `inverse` warns; orthogonal banks never do.

    Args:
        wavelet: The filters, as in `torchwave.dwt`: usually a `PerLevel`, or one for each dim. Each
            bank must work in mode ``interval``, and have no channels.
        level: The number of scales.
        dim: The dim or dims to transform.
        mode: ``interval``; or ``periodization``, which wraps around at the sizes that every level
            divides evenly, and is ``interval`` at the others.
        channels: If given, so many channels are rotated into each other at every level.
        channel_dim: The dim of those channels.

    Attributes:
        report: What `learn_transform` tried, and what won; ``print`` it. It is ``None`` in a
            transform that was made directly.
        rotation: The module that rotates the channels, or ``None``.

    Shape:
        A tensor of any shape gives `torchwave.Coefficients`, with as many numbers in all.

    Raises:
        ValueError: If a bank or the mode is not of those kinds, or a number is out of range.

    Examples:
        >>> banks = tw.nn.PerLevel(tw.nn.LiftingBank(), tw.nn.LiftingBank(), "bior4.4")
        >>> t = tw.nn.LearnedTransform(banks, level=4)
        >>> x = torch.randn(8, 101)
        >>> t(x).flatten().shape, torch.allclose(t.inverse(t(x)), x, atol=1e-5)
        (torch.Size([8, 101]), True)
    """

    def __init__(
        self,
        wavelet: WaveletLike,
        *,
        level: int,
        dim: Dims = -1,
        mode: Literal["interval", "periodization"] = "interval",
        channels: int | None = None,
        channel_dim: int = 1,
    ) -> None:
        super().__init__()
        if mode not in ("interval", "periodization"):
            raise ValueError(
                "a LearnedTransform keeps N coefficients for N samples, so its mode must be "
                f"'interval' or 'periodization'; got {mode!r:.40}"
            )
        self.level = as_integer("level", level, 1, MAX_LEVELS)
        self.dim = as_dims(dim)
        self.mode = mode
        self.channel_dim = as_integer("channel_dim", channel_dim)
        self.report: TransformReport | None = None

        # One entry serves all dims, or each has its own.
        wavelets = wavelets_by_dim(wavelet, len(self.dim)) if is_sequence(wavelet) else [wavelet]
        self.banks = torch.nn.ModuleList([_as_per_level(each) for each in wavelets])
        self.rotation = None if channels is None else ChannelRotation(channels, self.level)
        self._stamp(device=None)

    @property
    def wavelet(self) -> Any:
        """The filters, as a ``wavelet`` argument of other functions. They are not copied."""
        wavelets = [banks[0] if len(banks) == 1 else banks for banks in self._per_level()]
        return wavelets[0] if len(wavelets) == 1 else tuple(wavelets)

    def forward(self, x: Tensor) -> Coefficients:
        """Transform ``x``."""
        x = as_signal("x", x)
        dims = negative_dims(self.dim, x.ndim)
        check_not_empty(x.shape, dims)
        channel = self._channel_dim_of(x, dims)

        c = unit_atoms.analyse(x, self._levels(), dims, self.mode)
        return c if self.rotation is None else self.rotation(c, channel)

    def inverse(self, c: Coefficients) -> Tensor:
        """Put together the signal that has these coefficients.

        Args:
            c: What this transform returned, with any edits. A band of ``None`` counts as zeros.

        Returns:
            A tensor of the signal's shape.

        Raises:
            TypeError: If ``c`` is no `torchwave.Coefficients`.
            ValueError: If it comes from a function such as `torchwave.dwt`, or its levels or bands
                do not fit. As in `torchwave.idwt`, other filters of the same sizes go unnoticed.

        Examples:
            >>> t = tw.nn.LearnedTransform("haar", level=1)
            >>> t.inverse(t(torch.tensor([1.0, 3.0])).map_details(torch.zeros_like))
            tensor([2.0000, 2.0000])
        """
        c = self._complete(c)
        if self.rotation is not None:
            c = self.rotation.inverse(c, self._channel_dim_of(c.approx, c.dim))
        return unit_atoms.synthesise(c, self._levels())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the transform and its report to one JSON file, from which it comes back exactly.

        Args:
            path: The file, which is replaced whole or not at all.

        Raises:
            TypeError: If a bank is of a family that `learn_transform` does not try.
            ValueError: If a parameter is not finite.

        Examples:
            >>> tw.nn.LearnedTransform(tw.nn.LatticeBank(), level=3).save(folder / "transform.json")
        """
        entries = {
            "banks": banks_entry(self._per_level()),
            "level": self.level,
            "dim": list(self.dim),
            "mode": self.mode,
            "channels": None if self.rotation is None else self.rotation.channels,
            "channel_dim": self.channel_dim,
            "report": None if self.report is None else report_entries(self.report),
        }
        write_module(path, self, entries, kind=unit_atoms.LABEL, version=FORMAT, build=self._build)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Read a file that `save` or the command ``torchwave learn`` wrote. It runs no code.

        Args:
            path: The file.

        Returns:
            The transform, on the CPU and in evaluation mode. Its parameters can train on.

        Raises:
            ValueError: If the file is damaged, of another kind, or of a later format.

        Examples:
            >>> tw.nn.LearnedTransform("sym4", level=3).save(folder / "transform.json")
            >>> tw.nn.LearnedTransform.load(folder / "transform.json").wavelet
            'sym4'
        """
        return read_module(path, kind=unit_atoms.LABEL, version=FORMAT, build=cls._build).eval()

    def extra_repr(self) -> str:
        return f"level={self.level}, dim={self.dim}, mode={self.mode!r}"

    @classmethod
    def _build(cls, entries: dict[str, Any]) -> Self:
        """Make the transform that a file describes, but for the values of its parameters."""
        wavelets = banks_from_entry(take(entries, "banks", list))
        transform = cls(
            wavelets[0] if len(wavelets) == 1 else wavelets,
            level=take(entries, "level"),
            dim=take(entries, "dim", list),
            mode=take(entries, "mode", str),
            channels=take(entries, "channels"),
            channel_dim=take(entries, "channel_dim"),
        )
        if take(entries, "report") is not None:
            transform.report = report_from_entries(entries["report"])
        return transform

    def _per_level(self) -> list[PerLevel]:
        return list(self.banks)  # type: ignore[arg-type]

    def _levels(self) -> unit_atoms.Levels:
        """Call each bank once, for its taps or its stages."""
        entries = [held_entries(banks) for banks in self._per_level()]
        repeats = len(self.dim) // len(entries)

        count = self.level
        blocks: list[Stages] = []
        if all(isinstance(own[0], (LappedBank, CosineModulatedBank)) for own in entries):
            blocks = [_stages_of(own[0]) for own in entries]
            count -= 1

            # Without any level the pyramid does nothing, but it still wants a wavelet.
            entries = [(own[1:] or own) if count else ("haar",) for own in entries]

        pyramid = dim_sources([from_entries(own) for own in entries], count)
        return unit_atoms.Levels(tuple(blocks) * repeats, pyramid * repeats, count)

    def _channel_dim_of(self, x: Tensor, dims: tuple[int, ...]) -> int:
        """The negative dim of the channels that are rotated, provided that ``x`` has them."""
        if self.rotation is None:
            return 0

        if -x.ndim <= self.channel_dim < x.ndim:
            (channel,) = negative_dims(self.channel_dim, x.ndim)
            if channel not in dims and shape_of(x)[channel] == self.rotation.channels:
                return channel
        raise ValueError(
            f"this transform rotates {self.rotation.channels} channels, which must lie along "
            f"channel_dim={self.channel_dim}, outside dim={self.dim}; got shape {list(x.shape)}"
        )

    def _complete(self, c: Any) -> Coefficients:
        """Check the argument of `inverse`, fill in its missing bands, and give them one type."""
        if not isinstance(c, Coefficients):
            raise TypeError(f"c must be Coefficients, got {type(c).__name__}")

        is_recorded = c.shape is not None and "lengths" in dict(c.options)
        if c.transform != unit_atoms.LABEL or not is_recorded:
            raise ValueError(
                f"c must come from this LearnedTransform, whose bands have a scale of their own, "
                f"but it comes from {c.transform}; c.replace and c.unflatten put in new bands"
            )
        if (len(c.details), len(c.dim)) != (self.level, len(self.dim)):
            raise ValueError(
                f"this transform has {self.level} levels along {len(self.dim)} dims, but c has "
                f"{len(c.details)} along {len(c.dim)}"
            )

        bands = iter(unify_bands(filled_band_list(c)))
        approx = next(bands)
        return c.replace(approx=approx, details=[[next(bands) for _ in own] for own in c.details])


def _as_per_level(wavelet: Any) -> PerLevel:
    """The wavelet of one dim, provided that none of its banks has channels."""
    banks = wavelet if isinstance(wavelet, PerLevel) else PerLevel(wavelet)
    for bank in banks:
        channels = getattr(bank, "channels", None)
        if channels is not None:
            raise ValueError(
                f"the banks of a LearnedTransform serve all channels, but {bank!r} has {channels}"
            )
    return banks


def _stages_of(bank: torch.nn.Module) -> Stages:
    stages = stages_of(bank())
    assert stages is not None, "these families always carry their stages"
    return stages
