"""The decimated transform of a signal that arrives in chunks.

Each level keeps the few samples that its next coefficients need. It transforms them together with
a new chunk as if they were a whole signal, and passes on the coefficients that saw no false end.
"""

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike
from torchwave.engine.boundary import BOUNDARIES
from torchwave.functional.arguments import (
    Dims,
    Modes,
    as_dims,
    as_signal,
    modes_for,
    negative_dims,
    sources_for,
)
from torchwave.functional.discrete.dwt import (
    dwt,
    idwt,
)
from torchwave.functional.planning.lines import sizings_of
from torchwave.functional.results.band_lists import resize_band, unify_bands
from torchwave.functional.results.band_sizes import Sizing, resize_shape
from torchwave.functional.results.coefficients import (
    Coefficients,
    assemble_coefficients,
    band_list,
    filled_band_list,
    group_by_level,
)
from torchwave.functional.results.validation import check_origin
from torchwave.runtime.checks import MAX_LEVELS, as_integer

_ORIGIN = "StreamingDWT"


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
        self.wavelet, self.level = wavelet, as_integer("level", level, 1, MAX_LEVELS)
        self.dim, self.mode = as_dims(dim), mode
        self.channel_dim = as_integer("channel_dim", channel_dim)
        self._sizing = _sizings(wavelet, mode, len(self.dim))[0]
        self.reset()

    @property
    def latency(self) -> int:
        """The most samples by which a `StreamingIDWT` of these coefficients lags the input.

        A coefficient itself is returned as soon as the last sample under its filter has come,
        except that each level first waits for as many samples as the filters have taps.
        """
        _, stride, length, *_ = self._sizing
        return sum((length - 1) * stride**j for j in range(self.level)) + stride - 1

    def reset(self) -> None:
        """Forget the signal so far."""
        self._kept: list[Tensor] = []  # For each level, the samples from a multiple of the stride.
        self._done = [0] * self.level  # How many of their coefficients have been returned.
        self._size = 0

    def push(self, chunk: Tensor) -> Coefficients:
        """The coefficients that this chunk completes. Any band may be empty."""
        return self._advance(as_signal("chunk", chunk), last=False)

    def flush(self) -> Coefficients:
        """The remaining coefficients, with the size of the whole signal; then start afresh."""
        if not self._size:
            raise ValueError("there is nothing to flush: no sample has been pushed")
        c = self._advance(self._kept[0].narrow(self.dim[0], 0, 0), last=True)
        self.reset()
        return c

    def _advance(self, x: Tensor, last: bool) -> Coefficients:
        dims, (_, stride, length, *_) = negative_dims(self.dim, x.ndim), self._sizing
        dim, sources = dims[0], sources_for(self.wavelet, len(dims))
        shape = (self._size + x.shape[dim], *[x.shape[d] for d in dims[1:]])
        kept, done, details, lengths = [], [], [], []
        for level, old in enumerate(self._done):
            x = _joined(self._kept[level], x, dim) if self._kept else x
            size = x.shape[dim]
            # The margin at the start is made of up to `length` samples.
            ready = size // stride if size >= length else 0
            count = (self._sizing.coefficients(size) if last else ready) - old
            passed = max(size - length, 0) // stride
            kept.append(x.narrow(dim, passed * stride, size - passed * stride).clone())
            done.append(ready - passed)
            x = (
                x if count else resize_band(x, [dim], [1])
            )  # Only for the shapes of the empty bands.
            c = dwt(x, sources, level=1, dim=dims, mode=self.mode, channel_dim=self.channel_dim)
            x, *others = [band.narrow(dim, old if count else 0, count) for band in band_list(c)]
            details += others
            options = dict(c.options)
            lengths.append([(count,) * self._sizing.bands, *[n for (n,) in options["lengths"][1:]]])
        self._kept, self._done, self._size = kept, done, shape[0]
        options["lengths"] = tuple(zip(*lengths, strict=True))
        return assemble_coefficients(
            [x, *details],
            self.level,
            dim=dims,
            mode=c.mode,
            shape=shape,
            transform=_ORIGIN,
            options=tuple(options.items()),
        )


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
        self._sizings: list[Sizing] = []
        self._layout: object = None
        self._dim = self._returned = 0
        self._size: int | None = None

    def push(self, c: Coefficients) -> Tensor:
        """The samples that these coefficients complete, which may be none."""
        if getattr(c, "transform", None) != _ORIGIN:
            check_origin(c, "dwt")
        levels, (x, *details) = len(c.details), unify_bands(filled_band_list(c))
        layout = f"{levels} levels along {c.dim} in mode {c.mode!r}"
        if not levels or self._layout not in (None, layout):
            raise ValueError(f"the chunks so far had {self._layout or 'some levels'}, not {layout}")
        if c.shape is None and len(c.dim) > 1:
            raise ValueError("coefficients along several dims need their shape to be streamed")
        sizings = self._sizings or _sizings(self.wavelet, c.mode, len(c.dim))
        dim, (_, stride, length, *_) = c.dim[0], sizings[0]
        sources = sources_for(self.wavelet, len(c.dim))
        kept: list[list[Tensor]] = []
        whole = [
            [size, *[bands[0] for bands in sizing.lengths(size, levels)]]
            for sizing, size in zip(sizings[1:], (c.shape or ())[1:], strict=True)
        ]
        for level, others in list(enumerate(group_by_level(details, levels)))[::-1]:
            bands = [x, *others]
            if self._kept:
                pairs = zip(self._kept[level], bands, strict=True)
                bands = [_joined(old, new, dim) for old, new in pairs]
            # The filters of the last few coefficients reach samples that later ones add to.
            count, overlap = min(band.shape[dim] for band in bands), length // stride - 1
            used = max(count - overlap, 0)
            kept.insert(0, [b.narrow(dim, used, b.shape[dim] - used).clone() for b in bands])
            sizes = (used * stride, *[along[level] for along in whole])
            if used:
                bands = [band.narrow(dim, 0, count) for band in bands]
                one = assemble_coefficients(
                    bands,
                    1,
                    dim=c.dim,
                    mode=c.mode,
                    shape=sizes,
                    transform="dwt",
                    options=c.options,
                )
                x = idwt(one, sources, channel_dim=self.channel_dim)
            else:
                x = x.new_zeros(resize_shape(x.shape, c.dim, sizes))
        x = x if self._held is None else _joined(self._held, x, dim)
        ready = max(x.shape[dim] - stride + 1, 0)
        self._kept, self._held = kept, x.narrow(dim, ready, x.shape[dim] - ready).clone()
        self._sizings, self._layout, self._dim = sizings, layout, dim
        self._returned, self._size = self._returned + ready, c.shape[0] if c.shape else None
        return x.narrow(dim, 0, ready)

    def flush(self) -> Tensor:
        """The last samples, up to the last chunk's ``shape`` if it has one; then start afresh."""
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


def _sizings(wavelet: WaveletLike, mode: object, count: int) -> list[Sizing]:
    modes = modes_for(mode, count)
    if "interval" in modes or not BOUNDARIES[modes[0]].is_local:
        raise ValueError(
            f"mode={mode!r} needs the end of the signal before it can start; a stream can have "
            "'zero', 'symmetric' or another mode that extends each end by itself"
        )
    with torch.no_grad():
        return sizings_of(sources_for(wavelet, count), modes, torch.device("cpu"))


def _joined(old: Tensor, new: Tensor, dim: int) -> Tensor:
    shapes = [resize_shape(x.shape, [dim], [0]) if x.ndim == old.ndim else None for x in (old, new)]
    if shapes[0] != shapes[1] or (old.dtype, old.device) != (new.dtype, new.device):
        raise ValueError(
            f"a chunk must be like those before it, except along dim {dim}: got {list(new.shape)} "
            f"of {new.dtype} on {new.device} after {list(old.shape)} of {old.dtype} on {old.device}"
        )
    return torch.cat([old, new], dim)
