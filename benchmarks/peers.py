"""Every library behind one interface, for one workload at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import ndwt
import numpy as np
import ptwt
import pytorch_wavelets
import pywt
import torch
import torchwavelets
from torch import Tensor
from workloads import Workload

import torchwave as tw


class Peer(NamedTuple):
    """A library's transform and inverse, and its bands in our order where they are ours."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    bands: Callable[[Any], list[Any]] | None
    pytorch: bool = True


def ours(work: Workload, wavelet: Any = None) -> Peer:
    wavelet = wavelet or work.wavelet
    return Peer(
        lambda x: tw.dwt(x, wavelet, level=work.level, dim=work.dims),
        lambda c: tw.idwt(c, wavelet),
        lambda c: [c.approx, *(band for level in c.details for band in level)],
    )


def with_ptwt(work: Workload, wavelet: Any = None) -> Peer:
    wavelet, suffix = wavelet or pywt.Wavelet(work.wavelet), ["", "2", "3"][len(work.dims) - 1]
    forward, inverse = getattr(ptwt, f"wavedec{suffix}"), getattr(ptwt, f"waverec{suffix}")
    return Peer(
        lambda x: forward(x, wavelet, mode="symmetric", level=work.level),
        lambda c: inverse(c, wavelet),
        _coarsest_first,
    )


def peers(work: Workload, device: str) -> dict[str, Peer]:
    """The libraries that can do this workload on this device."""
    found = {"torchwave": ours(work), "ptwt": with_ptwt(work)}
    if len(work.dims) < 3:
        for library in (pytorch_wavelets, torchwavelets):
            found[library.__name__] = _with_modules(library, work, device)
    if device == "cpu":
        found["PyWavelets"] = _with_pywavelets(work)
        found["ndwt dwt"] = _with_ndwt(work, ndwt.dwt, ndwt.idwt, work.shape)
        found["ndwt lwt"] = _with_ndwt(work, ndwt.lwt, ndwt.ilwt)
    return found


def error(peer: Peer, work: Workload, x: Tensor) -> float:
    """How far the peer's inverse is from ``x``, and its bands, if comparable, from ours."""
    c = peer.forward(x if peer.pytorch else x.numpy())
    pairs = [(peer.inverse(c)[tuple(map(slice, x.shape))], x)]
    if peer.bands:
        reference = ours(work)
        pairs += zip(peer.bands(c), reference.bands(reference.forward(x)), strict=True)
    return torch.stack([(torch.as_tensor(a) - b).abs().max() for a, b in pairs]).max().item()


def _with_modules(library: Any, work: Workload, device: str) -> Peer:
    ndim, options = len(work.dims), {"wave": work.wavelet, "mode": "symmetric"}
    forward = getattr(library, f"DWT{ndim}D")(J=work.level, **options).to(device)
    inverse = getattr(library, f"IDWT{ndim}D")(**options).to(device)

    def bands(c: Any) -> list[Tensor]:
        return [c[0], *(x for level in c[1] for x in (level.unbind(2) if ndim > 1 else [level]))]

    return Peer(forward, inverse, bands)


def _with_pywavelets(work: Workload) -> Peer:
    return Peer(
        lambda x: pywt.wavedecn(x, work.wavelet, "symmetric", work.level, work.dims),
        lambda c: pywt.waverecn(c, work.wavelet, "symmetric", work.dims),
        _coarsest_first,
        pytorch=False,
    )


def _with_ndwt(work: Workload, forward: Any, inverse: Any, *shape: Any) -> Peer:
    """ndwt has its own layout, and in lwt its own borders, so only its inverse is checked."""
    name = {"haar": "Daubechies1", "bior4.4": "CDF9_7"}.get(work.wavelet)
    wavelet = getattr(ndwt.Wavelet, name or work.wavelet.replace("db", "Daubechies"))
    options = {"axes": list(range(2, len(work.shape))), "level": work.level}
    return Peer(
        lambda x: forward(wavelet, x, **options),
        lambda c: inverse(wavelet, c, *shape, **options),
        None,
        pytorch=False,
    )


def _coarsest_first(c: Any) -> list[Tensor | np.ndarray]:
    bands = [c[0]]
    for level in c[:0:-1]:
        if isinstance(level, dict):
            level = [level[name] for name in sorted(level, key=lambda name: name[::-1])]
        bands += [level] if isinstance(level, Tensor) else level
    return bands
