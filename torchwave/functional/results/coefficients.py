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


@dataclasses.dataclass(frozen=True, eq=False, repr=False, init=False)
class Coefficients:
    """The bands of a transform, and all that its inverse needs except the bank.

    Args:
        approx: The lowpass of the coarsest level. Any band may be ``None``, which counts as zeros.
        details: For each level, finest first, its other bands. The first of ``dim`` varies
            fastest, so that an image's are ``(da, ad, dd)``.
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
    options: tuple[tuple[str, Any], ...]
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
        if isinstance(details, Tensor) or not isinstance(details, Iterable):
            raise TypeError(f"details must be a sequence of levels, got {type(details).__name__}")
        levels = [tuple(bands) if isinstance(bands, Sequence) else (bands,) for bands in details]
        # A lone None stands for a whole level.
        count = max([len(bands) for bands in levels] + [1])
        levels = [
            bands * count if len(bands) == 1 and bands[0] is None else bands for bands in levels
        ]
        present = [band for bands in [(approx,), *levels] for band in bands if band is not None]
        for band in present:
            if not isinstance(band, Tensor):
                raise TypeError(f"a band must be a tensor or None, got {type(band).__name__}")
        described = check_description(present[0] if present else None, dim, mode, shape)
        pairs = tuple(options.items()) if isinstance(options, dict) else tuple(options)
        _fill(self, approx, tuple(levels), *described, transform, pairs)

    def band(self, level: int, which: str | int | Sequence[int]) -> Tensor:
        """One band of ``level`` (1 is the finest), by name or by its number along each dim.

        In a name, letter i is ``a`` (lowpass) or ``d`` (band 1) along ``dim[i]``.

        Examples:
            >>> c = tw.dwt(torch.randn(8, 8), "haar", level=2, dim=(0, 1))
            >>> c.band(1, "da") is c.band(1, (1, 0)) is c.details[0][0]
            True
        """
        level = as_integer("level", level, 1, len(self.details))
        if index := band_index(which, self._band_counts()):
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
        return Coefficients(**{**{name: getattr(self, name) for name in _ARGUMENTS}, **changes})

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
        last = tuple(range(-len(self.dim), 0))
        bands = coarse_to_fine(self)
        return torch.cat([band.movedim(self.dim, last).flatten(last[0]) for band in bands], -1)

    def unflatten(self, vector: Tensor) -> "Coefficients":
        """Coefficients like these, whose bands are views of what `flatten` would return.

        Examples:
            >>> c = tw.dwt(torch.randn(5, 9), "db2")
            >>> torch.equal(c.unflatten(2 * c.flatten()).approx, 2 * c.approx)
            True
        """
        shapes = [[band.shape[d] for d in self.dim] for band in coarse_to_fine(self)]
        counts = [math.prod(shape) for shape in shapes]
        check_flat(vector, self.dim, sum(counts))
        last = tuple(range(-len(self.dim), 0))
        approx, *rest = [
            piece.unflatten(-1, shape).movedim(last, self.dim)
            for piece, shape in zip(vector.split(counts, -1), shapes, strict=True)
        ]
        return self.replace(approx=approx, details=group_by_level(rest, len(self.details))[::-1])

    def __repr__(self) -> str:
        approx = list(self.approx.shape) if isinstance(self.approx, Tensor) else self.approx
        return (
            f"Coefficients({self.transform}, levels={len(self.details)}, approx={approx}, "
            f"dim={self.dim}, mode={self.mode!r}, shape={self.shape})"
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_format("coefficients", state, FORMAT)
        _fill(self, *[state[name] for name in _ARGUMENTS])

    def _band_counts(self) -> list[int]:
        if (lengths := dict(self.options).get("lengths")) is not None:
            return [len(along[0]) for along in lengths]
        total, dims = len(self.details[0]) + 1, len(self.dim)
        if round(total ** (1 / dims)) ** dims != total:
            raise ValueError(f"cannot tell how {total} bands divide among {dims} dims")
        return [round(total ** (1 / dims))] * dims

    def _sizes(self) -> list[list[int]]:
        lengths = dict(self.options).get("lengths")
        if lengths is not None and self.shape is not None and len(lengths[0]) >= len(self.details):
            return band_sizes([along[: len(self.details)] for along in lengths], self.shape)
        modes = per_dim("mode", self.mode, len(self.dim))
        sizes = []
        for i, bands in enumerate(self.details):
            peers = [*bands, self.approx if i + 1 == len(self.details) else None]
            known = [[x.shape[d] for d in self.dim] for x in peers if x is not None]
            if not known or "interval" in modes or self.transform == "lwt":
                raise ValueError(
                    f"the size of a missing band of level {i + 1} is unknown; give zeros"
                )
            sizes += known[:1] * len(bands)
        return sizes[-1:] + sizes


_ARGUMENTS = ("approx", "details", "dim", "mode", "shape", "transform", "options")
_FIELDS = (*_ARGUMENTS, "format")


def assemble_coefficients(bands: Sequence[Any], levels: int, *description: Any) -> Coefficients:
    """Coefficients from `band_list` bands and the constructor's other arguments, unchecked."""
    made = object.__new__(Coefficients)
    _fill(made, bands[0], group_by_level(bands[1:], levels), *description)
    return made


def band_list(c: Coefficients) -> list[Tensor]:
    """The approximation, and then each level's details, finest first."""
    return [c.approx, *[band for bands in c.details for band in bands]]


def filled_band_list(c: Coefficients) -> list[Tensor]:
    """The `band_list` bands, with zeros for the missing ones."""
    bands = band_list(c)
    missing = any(band is None for band in bands)
    return fill_missing_bands(bands, c.dim, c._sizes()) if missing else bands


def coarse_to_fine(c: Coefficients) -> list[Tensor]:
    """The `filled_band_list` bands in the order of `Coefficients.flatten`."""
    bands = filled_band_list(c)
    return [
        bands[0],
        *[x for level in group_by_level(bands[1:], len(c.details))[::-1] for x in level],
    ]


def _fill(c: Coefficients, approx: Any, details: Any, dim: Any, mode: Any, *rest: Any) -> None:
    mode = mode if isinstance(mode, str) else one_or_all(mode)
    items = approx, details, dim, mode, *rest, FORMAT
    for name, item in zip(_FIELDS, items, strict=True):
        object.__setattr__(c, name, item)


def group_by_level(details: Sequence[Any], levels: int) -> tuple[tuple[Any, ...], ...]:
    """A list of details, divided equally among the levels."""
    each = len(details) // max(levels, 1)
    return tuple(tuple(details[i * each : (i + 1) * each]) for i in range(levels))


# As a pytree, the leaves are the bands that are present; the context holds everything else.


def _flatten(c: Coefficients) -> tuple[list[Any], Any]:
    bands = band_list(c)
    if len({len(level) for level in c.details}) > 1:
        raise ValueError("every level must have the same number of bands")
    present = tuple(band is not None for band in bands)
    context = present, len(c.details), c.dim, c.mode, c.shape, c.transform, c.options
    return [band for band in bands if band is not None], context


def _unflatten(leaves: Iterable[Any], context: Any) -> Coefficients:
    present, *description = context
    remaining = iter(leaves)
    return assemble_coefficients(
        [next(remaining) if there else None for there in present], *description
    )


register_container(Coefficients, _flatten, _unflatten)
