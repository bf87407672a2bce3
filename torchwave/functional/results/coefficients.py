"""The result of a transform: plain data that PyTorch's tools can take apart and put together."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.functional.arguments import check_description, one_or_all, per_dim
from torchwave.functional.results.band_lists import check_flat, fill_missing_bands
from torchwave.functional.results.band_sizes import band_index, band_sizes
from torchwave.runtime.checks import as_integer
from torchwave.runtime.pytrees import check_format, register_container

FORMAT = 1
UNLIKE_LEVELS_FORMAT = 2  # Only pickles whose levels differ in their number of bands have it.

# What a transform records for its inverse, as `(name, value)` pairs so that it can be hashed.
Options = tuple[tuple[str, Any], ...]


@dataclasses.dataclass(frozen=True, eq=False, repr=False, init=False)
class Coefficients:
    """The bands of a transform, and all that its inverse needs except the bank.

    Args:
        approx: The lowpass of the coarsest level. Any band may be ``None``, which counts as zeros.
        details: For each level, finest first, its other bands. The first of ``dim`` varies
            fastest, so that an image's are ``(da, ad, dd)``. With an `nn.PerLevel`, levels may
            differ in their number of bands.
        dim: The transformed dims. They are stored counted from the end.
        mode: The boundary mode, or one for each dim.
        shape: The signal's sizes along ``dim``. ``None`` means the largest that fit the bands.
        transform: The name of the function that made the bands.
        options: What else that function recorded, as ``(name, value)`` pairs or a dict.

    Examples:
        >>> low, high = torch.ones(2, 3, 8), torch.zeros(2, 3, 8)
        >>> tw.idwt(tw.Coefficients(low, [(high,)], dim=-1), "haar").shape
        torch.Size([2, 3, 16])
    """

    approx: Tensor
    details: tuple[tuple[Tensor, ...], ...]
    dim: tuple[int, ...]
    mode: str | tuple[str, ...]
    shape: tuple[int, ...] | None
    transform: str
    options: Options
    format: int

    def __init__(
        self,
        approx: Tensor | None,
        details: Iterable[Sequence[Tensor | None] | Tensor | None],
        dim: int | Sequence[int] = (-2, -1),
        mode: str | Sequence[str] = "symmetric",
        shape: int | Sequence[int] | None = None,
        *,
        transform: str = "dwt",
        options: Any = (),
    ) -> None:
        options = tuple(options.items()) if isinstance(options, dict) else tuple(options)
        levels = _as_levels(details, options)
        present = [band for bands in [(approx,), *levels] for band in bands if band is not None]
        for band in present:
            if not isinstance(band, Tensor):
                raise TypeError(f"a band must be a tensor or None, got {type(band).__name__}")

        dim, mode, shape = check_description(present[0] if present else None, dim, mode, shape)
        _set_fields(self, approx, levels, dim, mode, shape, transform, options)

    def band(self, level: int, which: str | int | Sequence[int]) -> Tensor:
        """One band of ``level`` (1 is the finest), by name or by its number along each dim.

        In a name, letter i is ``a`` (lowpass) or ``d`` (band 1) along ``dim[i]``.

        Examples:
            >>> c = tw.dwt(torch.randn(8, 8), "haar", level=2, dim=(0, 1))
            >>> c.band(1, "da") is c.band(1, (1, 0)) is c.details[0][0]
            True
        """
        level = as_integer("level", level, 1, len(self.details))
        index = band_index(which, self._band_counts(level - 1))
        if index > 0:
            return self.details[level - 1][index - 1]

        if level < len(self.details):
            raise ValueError(f"only the coarsest level, {len(self.details)}, keeps its lowpass")
        return self.approx

    def map(self, fn: Callable[[Tensor], Tensor | None]) -> "Coefficients":
        """New coefficients with ``fn`` applied to every band.

        Examples:
            >>> tw.dwt(-torch.ones(2), "haar").map(torch.sign).approx
            tensor([-1.])
        """
        mapped = self.map_details(fn)
        return mapped if self.approx is None else mapped.replace(approx=fn(self.approx))

    def map_details(self, fn: Callable[[Tensor], Tensor | None]) -> "Coefficients":
        """New coefficients with ``fn`` applied to every band but the approximation.

        Examples:
            >>> c = tw.dwt(torch.tensor([1.0, 3.0]), "haar")
            >>> tw.idwt(c.map_details(torch.zeros_like), "haar")
            tensor([2.0000, 2.0000])
        """
        details = [[None if x is None else fn(x) for x in bands] for bands in self.details]
        return self.replace(details=details)

    def replace(self, **changes: Any) -> "Coefficients":
        """New coefficients with some of the constructor's arguments changed.

        Examples:
            >>> c = tw.dwt(torch.tensor([1.0, 3.0]), "haar")
            >>> tw.idwt(c.replace(approx=None), "haar")
            tensor([-1.0000,  1.0000])
        """
        arguments = {name: getattr(self, name) for name in _ARGUMENTS}
        return Coefficients(**{**arguments, **changes})

    def to(self, *args: Any, **kwargs: Any) -> "Coefficients":
        """``Tensor.to`` on every band."""
        return self.map(lambda band: band.to(*args, **kwargs))

    def pin_memory(self) -> "Coefficients":
        """``Tensor.pin_memory`` on every band, as a ``DataLoader`` calls it."""
        return self.map(lambda band: band.pin_memory())

    def flatten(self) -> Tensor:
        """All bands along one last dim, in place of the transformed ones.

        The approximation comes first, and then the details from coarse to fine.

        Examples:
            >>> tw.dwt(torch.randn(5, 8, 8), "haar", level=2, dim=(1, 2)).flatten().shape
            torch.Size([5, 64])
        """
        last_dims = tuple(range(-len(self.dim), 0))
        bands = [band.movedim(self.dim, last_dims) for band in coarse_to_fine(self)]
        return torch.cat([band.flatten(last_dims[0]) for band in bands], -1)

    def unflatten(self, vector: Tensor) -> "Coefficients":
        """Coefficients like these, whose bands are views of what `flatten` would return.

        Examples:
            >>> c = tw.dwt(torch.randn(5, 9), "db2")
            >>> torch.equal(c.unflatten(2 * c.flatten()).approx, 2 * c.approx)
            True
        """
        sizes = [[band.shape[dim] for dim in self.dim] for band in coarse_to_fine(self)]
        counts = [math.prod(size) for size in sizes]
        check_flat(vector, self.dim, sum(counts))

        last_dims = tuple(range(-len(self.dim), 0))
        approx, *details = [
            piece.unflatten(-1, size).movedim(last_dims, self.dim)
            for piece, size in zip(vector.split(counts, -1), sizes, strict=True)
        ]
        coarsest_first = group_by_level(details, detail_counts(self)[::-1])
        return self.replace(approx=approx, details=coarsest_first[::-1])

    def __repr__(self) -> str:
        approx = list(self.approx.shape) if isinstance(self.approx, Tensor) else self.approx
        return (
            f"Coefficients({self.transform}, levels={len(self.details)}, approx={approx}, "
            f"dim={self.dim}, mode={self.mode!r}, shape={self.shape})"
        )

    def __getstate__(self) -> dict[str, Any]:
        if _has_unlike_levels(self.details):
            return {**vars(self), "format": UNLIKE_LEVELS_FORMAT}
        return vars(self)

    def __setstate__(self, state: dict[str, Any]) -> None:
        is_unlike = state.get("format") != FORMAT and _has_unlike_levels(state.get("details", ()))
        check_format("coefficients", state, UNLIKE_LEVELS_FORMAT if is_unlike else FORMAT)
        _set_fields(self, **{name: state[name] for name in _ARGUMENTS})

    def _band_counts(self, level: int) -> list[int]:
        """The number of bands along each dim, in the level that comes after ``level`` others."""
        total = len(self.details[level]) + 1

        # The level's own record comes first. If levels were added or dropped, another may fit.
        recorded = _recorded_band_counts(self.options)
        for counts in [*recorded[level:], *recorded]:
            if math.prod(counts) == total:
                return counts

        # Coefficients that were built by hand are taken to have equally many along each dim.
        ndim = len(self.dim)
        count = round(total ** (1 / ndim))
        if count**ndim != total:
            raise ValueError(f"cannot tell how {total} bands divide among {ndim} dims")
        return [count] * ndim

    def _band_sizes(self) -> list[list[int]]:
        """The lengths along ``dim`` of every band of `band_list`, the missing ones too."""
        levels = len(self.details)
        lengths = dict(self.options).get("lengths")
        if lengths is not None and self.shape is not None and len(lengths[0]) >= levels:
            return band_sizes([along_dim[:levels] for along_dim in lengths], self.shape)

        # Without a record, a missing band has the size of the others of its level. That does not
        # hold where there are N coefficients for N samples.
        modes = per_dim("mode", self.mode, len(self.dim))
        may_differ = "interval" in modes or self.transform == "lwt"

        sizes = []
        for level, details in enumerate(self.details, 1):
            bands = [*details, self.approx] if level == levels else details
            known = [[band.shape[dim] for dim in self.dim] for band in bands if band is not None]
            if may_differ or not known:
                raise ValueError(
                    f"the size of a missing band of level {level} is unknown; give zeros"
                )
            sizes += [known[0]] * len(details)
        return sizes[-1:] + sizes


_ARGUMENTS = ("approx", "details", "dim", "mode", "shape", "transform", "options")


# Between `Coefficients` and the flat list of bands that the engine works on.


def assemble_coefficients(
    bands: Sequence[Any],
    counts: Sequence[int],
    *,
    dim: tuple[int, ...],
    mode: str | tuple[str, ...],
    shape: tuple[int, ...] | None,
    transform: str,
    options: Options,
) -> Coefficients:
    """Make coefficients from a `band_list` and its `detail_counts`, with no checks."""
    c = object.__new__(Coefficients)
    details = group_by_level(bands[1:], counts)
    _set_fields(c, bands[0], details, dim, mode, shape, transform, options)
    return c


def band_list(c: Coefficients) -> list[Tensor]:
    """The approximation, and then each level's details, finest first. Any may be ``None``."""
    return [c.approx, *[band for bands in c.details for band in bands]]


def detail_counts(c: Coefficients) -> tuple[int, ...]:
    """The number of details in each level, finest first. Only with a `PerLevel` do they differ."""
    return tuple([len(bands) for bands in c.details])


def filled_band_list(c: Coefficients) -> list[Tensor]:
    """The `band_list`, with zeros for the missing bands."""
    bands = band_list(c)
    if any(band is None for band in bands):
        return fill_missing_bands(bands, c.dim, c._band_sizes())
    return bands


def coarse_to_fine(c: Coefficients) -> list[Tensor]:
    """The `filled_band_list`, in the order of `Coefficients.flatten`."""
    return reverse_levels(filled_band_list(c), detail_counts(c))


def reverse_levels(bands: Sequence[Tensor], counts: Sequence[int]) -> list[Tensor]:
    """Reverse the order of levels that have these counts of details. The first band stays first."""
    approx, *details = bands
    return [approx, *[band for level in group_by_level(details, counts)[::-1] for band in level]]


def group_by_level(details: Sequence[Any], counts: Sequence[int]) -> tuple[tuple[Any, ...], ...]:
    """Divide a flat list of details among levels that have these counts of them."""
    levels = []
    start = 0
    for count in counts:
        levels.append(tuple(details[start : start + count]))
        start += count
    return tuple(levels)


def _has_unlike_levels(details: Sequence[Sequence[Any]]) -> bool:
    return len({len(bands) for bands in details}) > 1


def _recorded_band_counts(options: Options) -> list[list[int]]:
    """For each level that the transform made, the number of bands along each dim."""
    lengths = dict(options).get("lengths", ())
    return [[len(along_dim) for along_dim in level] for level in zip(*lengths, strict=False)]


def _as_levels(details: Any, options: Options) -> tuple[tuple[Any, ...], ...]:
    """The constructor's ``details`` as a tuple of bands for each level."""
    if isinstance(details, Tensor) or not isinstance(details, Iterable):
        raise TypeError(f"details must be a sequence of levels, got {type(details).__name__}")
    levels = [tuple(bands) if isinstance(bands, Sequence) else (bands,) for bands in details]

    # A lone None stands for a whole level.
    for level, bands in enumerate(levels):
        if len(bands) == 1 and bands[0] is None:
            levels[level] = bands * _count_of_missing_level(level, levels, options)
    return tuple(levels)


def _count_of_missing_level(level: int, levels: list[tuple[Any, ...]], options: Options) -> int:
    """The number of details in a level: as in the others, unless the record says they differ."""
    recorded = [math.prod(counts) - 1 for counts in _recorded_band_counts(options)]
    if len(set(recorded)) > 1:
        return recorded[min(level, len(recorded) - 1)]
    return max([len(bands) for bands in levels])


def _set_fields(
    c: Coefficients,
    approx: Tensor | None,
    details: tuple[tuple[Any, ...], ...],
    dim: tuple[int, ...],
    mode: str | tuple[str, ...],
    shape: tuple[int, ...] | None,
    transform: str,
    options: Options,
) -> None:
    """Fill a new object. The class is frozen, so that this has to bypass its ``__setattr__``."""
    object.__setattr__(c, "approx", approx)
    object.__setattr__(c, "details", details)
    object.__setattr__(c, "dim", dim)
    object.__setattr__(c, "mode", mode if isinstance(mode, str) else one_or_all(mode))
    object.__setattr__(c, "shape", shape)
    object.__setattr__(c, "transform", transform)
    object.__setattr__(c, "options", options)
    object.__setattr__(c, "format", FORMAT)


# As a pytree, the leaves are the bands that are present; the context holds everything else.
# Dataset shards and exported programs store the context, so its order must stay.


def _to_leaves(c: Coefficients) -> tuple[list[Any], Any]:
    # The number of levels says all, unless they differ in their counts of details.
    levels = detail_counts(c) if _has_unlike_levels(c.details) else len(c.details)

    bands = band_list(c)
    present = tuple(band is not None for band in bands)
    context = present, levels, c.dim, c.mode, c.shape, c.transform, c.options
    return [band for band in bands if band is not None], context


def _from_leaves(leaves: Iterable[Any], context: Any) -> Coefficients:
    present, levels, dim, mode, shape, transform, options = context
    remaining = iter(leaves)
    bands = [next(remaining) if is_present else None for is_present in present]

    counts = levels
    if isinstance(levels, int):
        counts = [(len(bands) - 1) // max(levels, 1)] * levels
    return assemble_coefficients(
        bands, counts, dim=dim, mode=mode, shape=shape, transform=transform, options=options
    )


register_container(Coefficients, _to_leaves, _from_leaves)
