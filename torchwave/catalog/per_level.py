"""A wavelet with a bank of its own for each level, and how a transform reads it."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NoReturn

import torch
from torch import Tensor

from torchwave.banks.snapshot import freeze_angles
from torchwave.banks.structured.cosine import CosineBank
from torchwave.catalog.holding import form_to_hold, form_to_show
from torchwave.catalog.level_sources import DimSource, entries_of, from_entries
from torchwave.catalog.resolve import (
    LevelSources,
    OneWavelet,
    Source,
    fixed_source,
    one_bank_only,
    source_of,
)
from torchwave.runtime.checks import MAX_LEVELS, as_integer


class PerLevel(torch.nn.Module):
    """A wavelet that has a bank of filters of its own for each level of a transform.

    A signal looks different at each scale, so filters that are learned for each level fit it far
    better than one bank for all. Pass it as the ``wavelet`` of `torchwave.dwt`, `torchwave.swt`,
    `torchwave.lwt`, `torchwave.wpt`, their inverses and their layers. The banks may differ in their
    length, their stride and their number of bands.

    By default a transform has a level for each bank, and goes on with the last one for as long as
    the approximation stays about one filter long. With a lower ``level`` it uses the first banks.

    ``len(banks)``, ``banks[i]`` and iteration give the wavelets, and a slice is a new `PerLevel`.
    A learnable bank is a submodule, named by its place. A fixed one is copied: it adds no key to
    ``state_dict``, keeps its digits under ``half()``, and runs on any device.

    Args:
        *wavelets: One for each level, finest first: names, `FilterBank` objects, learnable banks or
            objects with a ``filter_bank`` attribute. The last serves all deeper levels too. For
            other banks along each dim, give the transform a tuple with a `PerLevel` for each.

    Raises:
        TypeError: If an entry is no single wavelet.
        ValueError: If there is no entry or more than 64, or a name is unknown.

    Examples:
        >>> banks = tw.nn.PerLevel(tw.nn.HouseholderBank(4, 8), "sym4")
        >>> x = torch.randn(8, 101, dtype=torch.float64)
        >>> c = tw.dwt(x, banks, level=3, mode="interval")
        >>> [len(bands) for bands in c.details], c.flatten().shape
        ([3, 1, 1], torch.Size([8, 101]))
        >>> torch.allclose(tw.idwt(c, banks), x)
        True
    """

    def __init__(self, *wavelets: OneWavelet) -> None:
        super().__init__()
        if not 1 <= len(wavelets) <= MAX_LEVELS:
            raise ValueError(
                f"PerLevel needs from 1 to {MAX_LEVELS} wavelets, one for each level; got "
                f"{len(wavelets)}"
            )

        # A learnable bank is found among the submodules, where a user may replace it. Its place
        # among the fixed ones holds None.
        fixed: list[Any] = []
        for index, wavelet in enumerate(wavelets):
            held = _checked_entry(wavelet)
            if isinstance(held, torch.nn.Module):
                self.add_module(str(index), held)
                held = None
            fixed.append(held)
        self._fixed = tuple(fixed)

    def __len__(self) -> int:
        return len(self._fixed)

    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            return PerLevel(*self._held()[index])

        index = as_integer("index", index)
        if not -len(self) <= index < len(self):
            raise IndexError(
                f"index {index} is out of range for a PerLevel of {len(self)} wavelets; "
                "at(level) gives the last one for deeper levels"
            )
        return form_to_show(self._held()[index])

    def __iter__(self) -> Iterator[Any]:
        return iter([form_to_show(held) for held in self._held()])

    def at(self, level: int) -> Any:
        """Give the wavelet of the level that comes after ``level`` others.

        Args:
            level: 0 for the finest level. Beyond the last wavelet, that one is returned.

        Returns:
            A name, a learnable bank, or a copy of a fixed `FilterBank`.

        Raises:
            ValueError: If ``level`` is negative.

        Examples:
            >>> banks = tw.nn.PerLevel("db4", "haar")
            >>> banks.at(0), banks.at(1), banks.at(5)
            ('db4', 'haar', 'haar')
        """
        return self[min(as_integer("level", level, 0), len(self) - 1)]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank of every level to one JSON file, from which every tap comes back exactly.

        A learnable bank is written as the bank that it now makes, with its stages or lifting steps.
        To go on training later, save the ``state_dict``.

        Args:
            path: The file, which is replaced only once the new one is whole.

        Raises:
            TypeError: If a level has `LiftingSteps`, which are code and no bank.
            ValueError: If a tap is not finite, or the file would be over 64 MiB.

        Examples:
            >>> tw.nn.PerLevel(tw.nn.LatticeBank(8), "haar").save(folder / "banks.json")
        """
        from torchwave.catalog.per_level_file import write_per_level  # It is built on this class.

        write_per_level(path, self)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "PerLevel":
        """Read a file that `save` wrote, or one of a single bank that `FilterBank.save` wrote.

        Args:
            path: The file.

        Returns:
            A `PerLevel` of fixed banks, which transforms exactly as the saved one did.

        Raises:
            ValueError: If the file is damaged, of another kind, or of a later format.

        Examples:
            >>> tw.nn.PerLevel("sym4", "haar").save(folder / "banks.json")
            >>> tw.nn.PerLevel.load(folder / "banks.json")[0]
            FilterBank('sym4', bands=2, stride=2, length=8)
        """
        from torchwave.catalog.per_level_file import read_per_level

        return read_per_level(path)

    def forward(self) -> NoReturn:
        """Refuse to be called, which is how code that needs a single bank asks a module for it."""
        raise one_bank_only("this function")

    def extra_repr(self) -> str:
        # PyTorch lists the submodules itself, in this same form.
        lines = [
            f"({index}): {form_to_show(held)!r}"
            for index, held in enumerate(self._fixed)
            if held is not None
        ]
        return "\n".join(lines)

    def _held(self) -> tuple[Any, ...]:
        """The wavelets in the form that is cheapest for a transform."""
        if not self._modules:
            return self._fixed
        return tuple([self._modules.get(str(i), held) for i, held in enumerate(self._fixed)])


def refuse_per_level(subject: str, wavelet: Any) -> None:
    """Raise if ``wavelet`` is a `PerLevel`, or has one for some dim."""
    given = wavelet if isinstance(wavelet, (tuple, list)) else [wavelet]
    if any(isinstance(entry, (PerLevel, LevelSources)) for entry in [wavelet, *given]):
        raise one_bank_only(subject)


def held_entries(wavelet: Any) -> tuple[Any, ...]:
    """The wavelet of each level that a `PerLevel` has; or of any other wavelet, itself alone."""
    if isinstance(wavelet, PerLevel):
        return wavelet._held()
    return entries_of(wavelet)


def dim_sources(
    wavelets: Sequence[Any], levels: int | None, resolve: Callable[[Any], Source] = source_of
) -> tuple[DimSource, ...]:
    """Turn the wavelet of each dim into its source, calling each learnable bank only once.

    Args:
        wavelets: For each dim, a single wavelet, a `PerLevel`, or a source of either.
        levels: The banks of deeper levels than this are left out, and not called. ``None`` keeps
            them all.
        resolve: From a single wavelet to its source.
    """
    resolved: list[tuple[Any, Source]] = []

    def resolve_once(wavelet: Any) -> Source:
        if isinstance(wavelet, (str, bytes)):
            return wavelet
        for earlier, source in resolved:
            if earlier is wavelet:
                return source
        resolved.append((wavelet, resolve(wavelet)))
        return resolved[-1][1]

    sources: list[DimSource] = []
    for wavelet in wavelets:
        if isinstance(wavelet, (str, bytes)):
            sources.append(wavelet)
            continue

        entries = held_entries(wavelet)
        if levels is not None:
            entries = entries[: max(levels, 1)]  # Even no level has a bank, which is checked.
        sources.append(from_entries(tuple([resolve_once(entry) for entry in entries])))
    return tuple(sources)


def fixed_dim_source(wavelet: Any) -> DimSource:
    """As `fixed_source`, for a single wavelet, a `PerLevel`, or a source of either."""
    (source,) = dim_sources([wavelet], None, fixed_source)
    return source


def _checked_entry(wavelet: Any) -> Any:
    """The form in which a `PerLevel` holds one of its wavelets."""
    if isinstance(wavelet, PerLevel):
        raise TypeError("a PerLevel cannot hold another; join them as PerLevel(*first, *second)")
    if isinstance(wavelet, (tuple, list, Tensor)) and not hasattr(wavelet, "filter_bank"):
        raise TypeError(
            f"each argument of PerLevel must be one wavelet, got a {type(wavelet).__name__}. Write "
            "PerLevel(*wavelets) for a list of them, a tuple of PerLevels for other banks along "
            "each dim, and FilterBank(taps) for taps"
        )

    if isinstance(wavelet, bytes):  # A snapshot, as a slice passes it on.
        form_to_show(wavelet)
        return wavelet
    # With hundreds of bands, the angles are far smaller than the taps, and as good.
    if isinstance(wavelet, CosineBank) and (snapshot := freeze_angles(wavelet)):
        return snapshot
    return form_to_hold(wavelet)
