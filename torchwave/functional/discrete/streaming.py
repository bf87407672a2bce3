"""The decimated transform of a signal that arrives in chunks.

Each level keeps the few samples that its next coefficients need. It transforms them together with
a new chunk as if they were a whole signal, and passes on the coefficients that saw no false end.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchwave.catalog.level_sources import DimSource, sources_at
from torchwave.catalog.resolve import Source, WaveletLike
from torchwave.engine.boundary import BOUNDARIES
from torchwave.functional.arguments import (
    Dims,
    Modes,
    as_dims,
    as_signal,
    dim_sources_for,
    modes_for,
    negative_dims,
)
from torchwave.functional.discrete.dwt import dwt, dwt_scheme, idwt
from torchwave.functional.planning.conditioning import Cascade
from torchwave.functional.planning.filters import Line
from torchwave.functional.planning.lines import decimated_lines
from torchwave.functional.planning.rounding_warning import warn_of_rounding
from torchwave.functional.results.band_lists import resize_band, unify_bands
from torchwave.functional.results.band_sizes import resize_shape
from torchwave.functional.results.coefficients import (
    Coefficients,
    assemble_coefficients,
    band_list,
    detail_counts,
    filled_band_list,
    group_by_level,
)
from torchwave.functional.results.validation import check_origin
from torchwave.runtime.checks import MAX_LEVELS, as_integer

_ORIGIN = "StreamingDWT"

_LONG_STREAM = 2**40  # Stands for the length of a stream, which is not known until its end.


class _LevelProgress(NamedTuple):
    """What one level of a forward stream makes of a chunk."""

    result: Coefficients  # The one-level transform of the kept samples and the chunk.
    bands: list[Tensor]  # Its coefficients that are complete and new.
    kept: Tensor  # The samples that the next chunk needs.
    done: int  # How many coefficients of those samples have been returned.


class StreamingDWT:
    """`dwt` of a signal that arrives in chunks of any size, in constant memory.

    Joined along the stream's dim, the bands that `push` and then `flush` return are those of one
    call on the whole signal. Gradients reach earlier chunks, so memory is constant only where
    none are recorded.

    Args:
        wavelet: As in `dwt`, as are the others. A learnable bank is read at every chunk.
        dim: The dim along which chunks follow each other. Further dims, as of the frames of a
            film, are transformed whole.
        mode: Not ``interval``; nor, along the stream, ``periodic`` or ``periodization``. They
            need the far end before they can start.

    Examples:
        >>> x, stream = torch.randn(2, 1000), tw.StreamingDWT("db4", level=3)
        >>> pieces = [stream.push(chunk) for chunk in x.split(300, -1)] + [stream.flush()]
        >>> approx = torch.cat([c.approx for c in pieces], -1)
        >>> torch.allclose(approx, tw.dwt(x, "db4", level=3).approx, atol=1e-5)
        True
    """

    def __init__(
        self,
        wavelet: WaveletLike,
        level: int,
        *,
        dim: Dims = -1,
        mode: Modes = "symmetric",
        channel_dim: int = 1,
    ) -> None:
        self.wavelet = wavelet
        self.level = as_integer("level", level, 1, MAX_LEVELS)
        self.dim = as_dims(dim)
        self.mode = mode
        self.channel_dim = as_integer("channel_dim", channel_dim)

        # The sizing of each level along the stream.
        with torch.no_grad():
            sources = dim_sources_for(wavelet, len(self.dim), self.level)
        line = _streamable_lines(sources, mode)[0]
        self._sizings = [line.at(level).sizing for level in range(self.level)]
        self.reset()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_sizing" in state:  # The first release stored one for all levels.
            self._sizings = [vars(self).pop("_sizing")] * self.level

    @property
    def latency(self) -> int:
        """The most samples by which a `StreamingIDWT` of these coefficients lags the input.

        A coefficient itself is returned as soon as the last sample under its filter has come,
        except that each level first waits for as many samples as the filters have taps.
        """
        latency = self._sizings[0].stride - 1
        spacing = 1
        for sizing in self._sizings:
            latency += (sizing.length - 1) * spacing
            spacing *= sizing.stride
        return latency

    def reset(self) -> None:
        """Forget the signal so far."""
        self._kept: list[Tensor] = []  # For each level, the samples from a multiple of the stride.
        self._done = [0] * self.level  # How many of their coefficients have been returned.
        self._size = 0  # The samples pushed so far.

    def push(self, chunk: Tensor) -> Coefficients:
        """Take the next chunk, and return the coefficients that it completes, which may be none."""
        return self._advance(as_signal("chunk", chunk), is_last=False)

    def flush(self) -> Coefficients:
        """Return the remaining coefficients, with the whole signal's size; then start afresh."""
        if not self._size:
            raise ValueError("there is nothing to flush: no sample has been pushed")

        empty_chunk = self._kept[0].narrow(self.dim[0], 0, 0)
        c = self._advance(empty_chunk, is_last=True)
        self.reset()
        return c

    def _advance(self, chunk: Tensor, *, is_last: bool) -> Coefficients:
        dims = negative_dims(self.dim, chunk.ndim)
        sources = dim_sources_for(self.wavelet, len(dims), self.level)
        shape = (self._size + chunk.shape[dims[0]], *[chunk.shape[dim] for dim in dims[1:]])

        # Each level's new lowpass is the chunk of the next.
        lowpass = chunk
        details: list[Tensor] = []
        levels = []
        for level in range(self.level):
            banks = sources_at(sources, level)
            progress = self._advance_level(level, lowpass, banks, dims, is_last=is_last)
            lowpass, *level_details = progress.bands
            details += level_details
            levels.append(progress)

        # Nothing is changed until every level has worked, so that a bad chunk loses nothing.
        self._kept = [progress.kept for progress in levels]
        self._done = [progress.done for progress in levels]
        self._size = shape[0]

        coarsest = levels[-1].result
        lengths_by_level = [_band_lengths(progress, dims[0]) for progress in levels]

        # The dim of channels is recorded only by the levels whose banks have any.
        options = dict([option for progress in levels for option in progress.result.options])
        options["lengths"] = tuple(zip(*lengths_by_level, strict=True))
        return assemble_coefficients(
            [lowpass, *details],
            [len(progress.bands) - 1 for progress in levels],
            dim=dims,
            mode=coarsest.mode,
            shape=shape,
            transform=_ORIGIN,
            options=tuple(options.items()),
        )

    def _advance_level(
        self,
        level: int,
        chunk: Tensor,
        sources: tuple[Source, ...],
        dims: tuple[int, ...],
        *,
        is_last: bool,
    ) -> _LevelProgress:
        dim = dims[0]
        sizing = self._sizings[level]
        stride, length = sizing.stride, sizing.length
        x = _join(self._kept[level], chunk, dim) if self._kept else chunk
        size = x.shape[dim]

        # A coefficient is complete once its filter ends inside the signal. But none is before there
        # are `length` samples, from which the margin at the start is made.
        complete = size // stride if size >= length else 0
        stop = sizing.coefficients(size) if is_last else complete
        count = stop - self._done[level]

        # Whole blocks are dropped from the front, as long as `length` samples remain.
        dropped_blocks = max(size - length, 0) // stride
        kept = _copy_from(x, dim, dropped_blocks * stride)

        start = self._done[level]
        if count == 0:  # The transform is run all the same, for the shapes of the empty bands.
            x = resize_band(x, [dim], [1])
            start = 0
        result = dwt(x, sources, level=1, dim=dims, mode=self.mode, channel_dim=self.channel_dim)
        bands = [band.narrow(dim, start, count) for band in band_list(result)]
        return _LevelProgress(result, bands, kept, done=complete - dropped_blocks)


class StreamingIDWT:
    """`idwt` of coefficients that arrive in chunks, as from a `StreamingDWT`.

    A chunk may have any number of coefficients of each level, but equally many in each band of it.

    Examples:
        >>> x = torch.randn(2, 1001)
        >>> forward, inverse = tw.StreamingDWT("db4", level=3), tw.StreamingIDWT("db4")
        >>> pieces = [inverse.push(forward.push(chunk)) for chunk in x.split(300, -1)]
        >>> pieces += [inverse.push(forward.flush()), inverse.flush()]
        >>> torch.allclose(torch.cat(pieces, -1), x, atol=1e-5)
        True
    """

    def __init__(self, wavelet: WaveletLike, *, channel_dim: int | None = None) -> None:
        self.wavelet = wavelet
        self.channel_dim = None if channel_dim is None else as_integer("channel_dim", channel_dim)
        self.reset()

    def reset(self) -> None:
        """Forget the coefficients so far."""
        self._kept: list[list[Tensor]] = []  # For each level, the bands that are still needed.
        self._held: Tensor | None = None  # The latest samples, which may lie beyond the end.
        self._layout: object = None  # The levels, dims and mode of the chunks so far, in words.
        self._dim = 0
        self._returned = 0  # The samples returned so far.
        self._size: int | None = None  # That of the signal, according to the latest chunk.

    def push(self, c: Coefficients) -> Tensor:
        """Take the next coefficients, and return the samples that they complete, if any."""
        if getattr(c, "transform", None) != _ORIGIN:
            check_origin(c, "dwt")
        lowpass, *details = unify_bands(filled_band_list(c))
        layout = self._checked_layout(c)
        sources = dim_sources_for(self.wavelet, len(c.dim), len(c.details))
        lines = _streamable_lines(sources, c.mode)
        dim = c.dim[0]

        # From the coarsest level to the finest, each one's new samples are the next one's lowpass.
        details_by_level = group_by_level(details, detail_counts(c))
        kept: list[list[Tensor]] = []
        for level in reversed(range(len(c.details))):
            bands = [lowpass, *details_by_level[level]]
            if self._kept:
                pairs = zip(self._kept[level], bands, strict=True)
                bands = [_join(old, new, dim) for old, new in pairs]
            lowpass, still_needed = self._merge_level(bands, level, c, lines)
            kept.insert(0, still_needed)

        if not self._kept:
            _warn_of_rounding(c, sources, lowpass.dtype)

        # The last block may reach beyond the end of the signal, which only `flush` knows.
        x = lowpass if self._held is None else _join(self._held, lowpass, dim)
        ready = max(x.shape[dim] - lines[0].at(0).sizing.stride + 1, 0)

        # Nothing is changed until every level has worked, so that a bad chunk loses nothing.
        self._kept = kept
        self._held = _copy_from(x, dim, ready)
        self._layout = layout
        self._dim = dim
        self._returned += ready
        self._size = c.shape[0] if c.shape else None
        return x.narrow(dim, 0, ready)

    def flush(self) -> Tensor:
        """Return the last samples, up to the last chunk's ``shape`` if it has one; start afresh."""
        if self._held is None:
            raise ValueError("there is nothing to flush: no coefficient has been pushed")

        held = self._held.shape[self._dim]
        count = held if self._size is None else self._size - self._returned
        if not 0 <= count <= held:
            raise ValueError(
                f"the coefficients so far make {self._returned + held} samples of a signal of "
                f"{self._size}; push every chunk, and last what StreamingDWT.flush returns"
            )

        x = self._held.narrow(self._dim, 0, count)
        self.reset()
        return x

    def _checked_layout(self, c: Coefficients) -> str:
        """Describe a chunk, provided that it can follow the ones before it."""
        layout = f"{len(c.details)} levels along {c.dim} in mode {c.mode!r}"
        if not c.details or self._layout not in (None, layout):
            raise ValueError(f"the chunks so far had {self._layout or 'some levels'}, not {layout}")
        if c.shape is None and len(c.dim) > 1:
            raise ValueError("coefficients along several dims need their shape to be streamed")
        return layout

    def _merge_level(
        self,
        bands: list[Tensor],
        level: int,
        c: Coefficients,
        lines: list[Line],
    ) -> tuple[Tensor, list[Tensor]]:
        """The samples that a level's bands complete, and the parts of the bands still needed."""
        dim = c.dim[0]
        sizing = lines[0].at(level).sizing
        stride, length = sizing.stride, sizing.length

        # The filters of the last few coefficients reach samples that later ones add to.
        count = min(band.shape[dim] for band in bands)
        overlap = length // stride - 1
        blocks = max(count - overlap, 0)
        still_needed = [_copy_from(band, dim, blocks) for band in bands]

        # The dims that are not streamed have the size that `level` levels leave of them.
        sizes = [blocks * stride]
        for line, size in zip(lines[1:], (c.shape or ())[1:], strict=True):
            sizes.append(line.lengths(size, level)[-1][0] if level else size)
        if blocks == 0:
            return bands[0].new_zeros(resize_shape(bands[0].shape, c.dim, sizes)), still_needed

        one_level = assemble_coefficients(
            [band.narrow(dim, 0, count) for band in bands],
            [len(bands) - 1],
            dim=c.dim,
            mode=c.mode,
            shape=tuple(sizes),
            transform="dwt",
            options=c.options,
        )
        sources = tuple([line.at(level).source for line in lines])
        return idwt(one_level, sources, channel_dim=self.channel_dim), still_needed


def _band_lengths(progress: _LevelProgress, dim: int) -> list[tuple[int, ...]]:
    """For each dim, the lengths of the bands that one level returns."""
    (along_stream,), *other_dims = dict(progress.result.options)["lengths"]
    returned = (progress.bands[0].shape[dim],) * len(along_stream)
    return [returned, *[only_level for (only_level,) in other_dims]]


def _streamable_lines(sources: tuple[DimSource, ...], mode: object) -> list[Line]:
    """The filters along each dim, provided that the modes can be streamed along the first."""
    modes = modes_for(mode, len(sources))

    # A mode counts as local only if its row in the table of modes says so.
    if "interval" in modes or not BOUNDARIES[modes[0]].is_local:
        raise ValueError(
            f"mode={mode!r} needs the end of the signal before it can start; a stream can have "
            "'zero', 'symmetric' or another mode that extends each end by itself"
        )

    return decimated_lines(sources, modes, torch.device("cpu"))


def _warn_of_rounding(c: Coefficients, sources: tuple[DimSource, ...], dtype: torch.dtype) -> None:
    """Judge all the levels of a stream together, which are inverted one by one."""
    modes = modes_for(c.mode, len(c.dim))
    sizes = (_LONG_STREAM, *(c.shape or ())[1:])
    cascades = [
        Cascade(dwt_scheme(), source, mode, size, len(c.details))
        for source, mode, size in zip(sources, modes, sizes, strict=True)
    ]
    warn_of_rounding(tuple(cascades), dtype)


def _copy_from(x: Tensor, dim: int, start: int) -> Tensor:
    """The end of ``x`` as a copy, since a view would keep the whole chunk in memory."""
    return x.narrow(dim, start, x.shape[dim] - start).clone()


def _join(old: Tensor, new: Tensor, dim: int) -> Tensor:
    """Append a chunk to what was kept, provided that they differ only in length."""
    same_shape = new.ndim == old.ndim and (
        resize_shape(new.shape, [dim], [0]) == resize_shape(old.shape, [dim], [0])
    )
    if not same_shape or new.dtype != old.dtype or new.device != old.device:
        raise ValueError(
            f"a chunk must be like those before it, except along dim {dim}: got {list(new.shape)} "
            f"of {new.dtype} on {new.device} after {list(old.shape)} of {old.dtype} on {old.device}"
        )
    return torch.cat([old, new], dim)
