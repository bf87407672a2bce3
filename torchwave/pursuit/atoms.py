"""The functions that make dictionaries, most of them from one of the package's transforms.

Each coefficient of a linear transform is the inner product of the signal with some waveform, which
is that coefficient's *atom*. So the transform is a dictionary's analysis, and its transpose is the
synthesis. A learnable bank is taken as it is at the time, and gets no gradient.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchwave.catalog.resolve import WaveletLike, fixed_bank, fixed_source
from torchwave.functional.arguments import Modes, as_signal, modes_for, per_dim
from torchwave.functional.discrete.dwt import dwt, dwt_adjoint
from torchwave.functional.discrete.swt import swt, swt_scheme
from torchwave.functional.discrete.wpt import iwpt, wpt
from torchwave.functional.local_cosine.lct import ilct, lct
from torchwave.functional.planning.inverse import invert
from torchwave.functional.results.packet_paths import Path
from torchwave.pursuit.dictionary import Dictionary, Operator, Part
from torchwave.pursuit.wavelet_norms import wavelet_norms
from torchwave.runtime.checks import as_integer
from torchwave.runtime.tracing import is_tracing, untraced

Shape = int | Sequence[int]

# Norms that are this close to 1 or to 0 are taken to differ from it by rounding alone.
_NORM_TOLERANCE = 1e-12


def impulses(shape: Shape) -> Dictionary:
    """Make a dictionary with one atom for each sample, which suits clicks and outliers.

    Args:
        shape: The shape of one signal, or its size if it has one dim.

    Returns:
        An orthonormal basis, whose coefficients are the flattened samples.

    Raises:
        ValueError: If ``shape`` is empty, or has a size below 1.

    Examples:
        >>> tw.pursuit.impulses((2, 2)).analysis(torch.eye(2))
        tensor([1., 0., 0., 1.])
    """
    sizes, dims = _sizes_and_dims(shape)
    return _dictionary(
        "impulses",
        sizes,
        analysis=lambda x: x.flatten(dims[0]),
        synthesis=lambda weights: _unflatten(weights, sizes),
    )


def local_cosines(shape: Shape, segments: int | Sequence[int], **options: Any) -> Dictionary:
    """Make a dictionary of cosines in smooth windows, which suits tones and textures.

    Args:
        shape: The shape of one signal, or its size if it has one dim.
        segments: How the signal is divided into windows, as in `torchwave.lct`.
        **options: The other keyword arguments of `torchwave.lct`, except ``dim``.

    Returns:
        The orthonormal basis of `torchwave.lct`, with one atom for each sample.

    Raises:
        ValueError: If ``shape`` has a size below 1, or the segments do not fit it.

    Examples:
        >>> tw.pursuit.local_cosines(64, 16)
        Dictionary(local cosines, shape=(64,), atoms=64)
    """
    sizes, dims = _sizes_and_dims(shape)
    return _dictionary(
        "local cosines",
        sizes,
        analysis=lambda x: lct(x, segments, dim=dims, **options).flatten(dims[0]),
        synthesis=lambda weights: ilct(_unflatten(weights, sizes), segments, dim=dims, **options),
    )


def wavelets(
    shape: Shape, wavelet: WaveletLike, *, level: int | None = None, mode: Modes = "interval"
) -> Dictionary:
    """Make a dictionary of the wavelets of `torchwave.dwt`, which suits smooth parts and edges.

    Args:
        shape: The shape of one signal, or its size if it has one dim.
        wavelet: The filters, as in `torchwave.dwt`. The atoms come from the analysis side.
        level: The number of scales, with the default of `torchwave.dwt`.
        mode: The boundary mode. With the default, an orthogonal bank gives an orthonormal basis.

    Returns:
        An atom for each coefficient, in the order of `Coefficients.flatten`, scaled to norm 1.

    Raises:
        ValueError: If the wavelet or the mode is unknown, or the bank differs by channel.

    Examples:
        >>> tw.pursuit.wavelets(64, "db2", level=2)
        Dictionary(wavelets, shape=(64,), atoms=64)
    """
    sizes, dims = _sizes_and_dims(shape)
    sources = _fixed_sources(wavelet, len(dims))
    transform = functools.partial(dwt, wavelet=sources, level=level, dim=dims, mode=mode)
    layout = transform(_zero_signal(sizes))

    norms = None
    if layout.details:
        norms = wavelet_norms(layout, sizes, sources, modes_for(mode, len(dims)))

    return _dictionary(
        "wavelets",
        sizes,
        analysis=lambda x: transform(x).flatten(),
        synthesis=lambda weights: dwt_adjoint(layout.unflatten(weights), sources),
        norms=norms,
    )


def packets(shape: Shape, wavelet: WaveletLike, basis: int | Iterable[Path]) -> Dictionary:
    """Make a dictionary of wavelet packets, which suits short oscillations.

    Args:
        shape: The shape of one signal, or its size if it has one dim.
        wavelet: An orthogonal bank, given as in `torchwave.dwt`.
        basis: The leaves of the packet tree: a depth, or their paths, as in `torchwave.wpt`.

    Returns:
        The orthonormal basis of `torchwave.wpt` in mode ``interval``.

    Raises:
        ValueError: If the bank is not orthogonal or differs by channel, or the paths are no basis.

    Examples:
        >>> tw.pursuit.packets(64, "db2", ["a", "da", "dd"])
        Dictionary(packets, shape=(64,), atoms=64)
    """
    sizes, dims = _sizes_and_dims(shape)
    sources = _fixed_sources(wavelet, len(dims))
    if not all(fixed_bank(source).is_orthogonal for source in sources):
        raise ValueError(f"packets need an orthogonal wavelet, got {wavelet!r}")

    # Every analysis reads the paths again, which an iterator would not allow.
    if isinstance(basis, Iterable) and not isinstance(basis, str):
        basis = list(basis)
    transform = functools.partial(wpt, wavelet=sources, basis=basis, dim=dims, mode="interval")
    layout = transform(_zero_signal(sizes))

    return _dictionary(
        "packets",
        sizes,
        analysis=lambda x: transform(x).flatten(),
        synthesis=lambda weights: iwpt(layout.unflatten(weights), sources),
    )


def undecimated(shape: Shape, wavelet: WaveletLike, *, level: int | None = None) -> Dictionary:
    """Make a dictionary of wavelets at every circular shift, so that one fits an edge anywhere.

    Args:
        shape: The shape of one signal, or its size if it has one dim.
        wavelet: The filters, as in `torchwave.swt`. The atoms come from the analysis side.
        level: The number of scales, with the default of `torchwave.swt`.

    Returns:
        An atom for each sample in each band of `torchwave.swt`, scaled to norm 1.

    Raises:
        ValueError: If the wavelet is unknown, or the bank differs by channel.

    Examples:
        >>> tw.pursuit.undecimated(64, "db2", level=2)
        Dictionary(undecimated, shape=(64,), atoms=192)
    """
    sizes, dims = _sizes_and_dims(shape)
    sources = _fixed_sources(wavelet, len(dims))
    transform = functools.partial(swt, wavelet=sources, level=level, dim=dims)

    # The atoms of a band are shifts of each other, and all have the norm of its impulse response.
    impulse = _zero_signal(sizes)
    impulse.view(-1)[0] = 1
    layout = transform(impulse)
    norms = layout.map(lambda band: band.norm().expand_as(band)).flatten()

    def synthesis(weights: Tensor) -> Tensor:
        # With the analysis filters in the place of the others, the inverse is the transpose.
        return invert(layout.unflatten(weights), sources, swt_scheme(norm=True), side="analysis")

    return _dictionary(
        "undecimated",
        sizes,
        analysis=lambda x: transform(x).flatten(),
        synthesis=synthesis,
        norms=norms,
    )


def matrix(atoms: Tensor) -> Dictionary:
    """Make a dictionary from atoms of your own, such as learned ones.

    Args:
        atoms: The atoms as the columns of ``[*shape, atoms]``. They are copied, without a gradient.

    Returns:
        The columns, scaled to norm 1. A column of zeros stays so, and is never chosen.

    Raises:
        ValueError: If ``atoms`` is complex, empty or not finite, or has fewer than two dims.

    Examples:
        >>> tw.pursuit.matrix(torch.tensor([[3.0], [4.0]])).synthesis(torch.ones(1))
        tensor([0.6000, 0.8000])
    """
    atoms = as_signal("atoms", atoms).detach()
    if atoms.ndim < 2 or atoms.numel() == 0 or atoms.is_complex() or not atoms.isfinite().all():
        raise ValueError(
            f"atoms must be real and finite, in the shape [samples, atoms]; got {atoms.dtype} "
            f"{list(atoms.shape)}"
        )

    sizes, dims = _sizes_and_dims(atoms.shape[:-1])
    columns = atoms.flatten(0, -2).cpu().double()
    columns_like = _converter(columns * _reciprocals(columns.norm(dim=0), floor=0))
    return _dictionary(
        "matrix",
        sizes,
        analysis=lambda x: x.flatten(dims[0]) @ columns_like(x),
        synthesis=lambda weights: _unflatten(weights @ columns_like(weights).T, sizes),
    )


def _dictionary(
    name: str,
    shape: tuple[int, ...],
    *,
    analysis: Operator,
    synthesis: Operator,
    norms: Tensor | None = None,
) -> Dictionary:
    """Make a dictionary from two operators, and divide their atoms by their ``norms``, if given."""
    atom_count = len(analysis(_zero_signal(shape)))
    part = Part(name, atom_count, analysis, synthesis)

    if norms is not None and (norms - 1).abs().max() > _NORM_TOLERANCE:
        scales_like = _converter(_reciprocals(norms, floor=_NORM_TOLERANCE))
        part = part._replace(
            analysis=lambda x: analysis(x) * scales_like(x),
            synthesis=lambda weights: synthesis(weights * scales_like(weights)),
        )
    return Dictionary(shape, [part])


def _sizes_and_dims(shape: Shape) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Check a ``shape`` argument. Return its sizes, and their dims in a batch of such signals."""
    given = shape if isinstance(shape, Sequence) else [shape]
    sizes = tuple(as_integer("shape", size, 1) for size in given)
    if not sizes:
        raise ValueError("shape must have at least one size, got none")
    return sizes, tuple(range(-len(sizes), 0))


def _fixed_sources(wavelet: WaveletLike, dim_count: int) -> tuple[str | bytes, ...]:
    """The present taps along each dim, provided that they do not differ by channel."""
    sources = tuple(fixed_source(given) for given in per_dim("wavelet", wavelet, dim_count))
    banks = [fixed_bank(source) for source in sources]
    if any(bank.channels for bank in banks):
        raise ValueError(f"a dictionary takes one bank for all channels, got {banks}")
    return sources


def _zero_signal(shape: tuple[int, ...]) -> Tensor:
    """A signal to transform once, to learn the number and the layout of the coefficients."""
    return torch.zeros(shape, dtype=torch.float64, device="cpu")


def _unflatten(flat: Tensor, shape: tuple[int, ...]) -> Tensor:
    """Reshape ``[..., samples]`` to ``[..., *shape]``."""
    return flat.reshape(*flat.shape[:-1], *shape)


def _reciprocals(norms: Tensor, floor: float) -> Tensor:
    """The factors that scale atoms to norm 1, with 0 where a norm is at most ``floor``."""
    return torch.where(norms > floor, 1 / norms, 0)


def _converter(constant: Tensor) -> Operator:
    """Make a function that returns ``constant`` in the type and on the device of its argument.

    A solver calls it at every step, so the last conversion is kept. It lives as long as the
    dictionary does, whereas the caches of the process would keep ``constant`` alive beyond that.
    """
    last = constant

    def convert(like: Tensor) -> Tensor:
        nonlocal last
        if is_tracing():
            return constant.to(like.device, like.dtype, copy=True)

        converted = last  # Another thread may replace `last` at any time.
        if (converted.device, converted.dtype) != (like.device, like.dtype):
            with untraced():
                converted = constant.to(like.device, like.dtype)
            last = converted
        return converted

    return convert
