"""From a ``wavelet`` argument to taps on a device, by way of a `Source`."""

from typing import Any

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, freeze, from_fields, plain_fields, thaw
from torchwave.banks.structured.cosine import CosineBank, is_frozen
from torchwave.banks.taps import as_taps
from torchwave.catalog.names import named
from torchwave.runtime.tracing import (
    cached,
    compile_time,
    shape_of,
    tracing,
    untraced,
    values,
    widest_float,
)

# A name, a FilterBank, a module that returns one, or an object with a ``filter_bank`` attribute.
WaveletLike = Any

# What is derived from a name or a frozen bank can be cached; a FilterBank here may be learning.
Source = str | bytes | FilterBank


def wavelet(wavelet: WaveletLike) -> FilterBank:
    """The bank that a name stands for, or any other ``wavelet`` argument.

    Names are those of `wavelets`, in any letter case. Higher orders of ``db``, ``sym`` and
    ``coif`` are designed on demand. ``"qs"``, ``"kt3"`` and ``"kt6"`` are the pairs of `wmt`, and
    ``"ghm"``, ``"cl2"`` and ``"alpert<r>"`` the multiwavelets of `mwt`.

    Examples:
        >>> tw.wavelet("DB2")
        FilterBank('db2', bands=2, stride=2, length=4)
    """
    if isinstance(wavelet, FilterBank):
        return wavelet
    if isinstance(wavelet, str):
        return _rebuilt(wavelet, torch.device("cpu")) if tracing() else named(wavelet)
    if hasattr(wavelet, "filter_bank"):
        return _from_four_filters(wavelet)
    if isinstance(wavelet, torch.nn.Module) and isinstance(bank := wavelet(), FilterBank):
        return bank
    raise TypeError(
        "wavelet must be a name, a FilterBank, a learnable bank or an object with a filter_bank "
        f"attribute, got {type(wavelet).__name__}; FilterBank(taps) makes a bank from taps"
    )


def source_of(given: WaveletLike) -> Source:
    """The form of a ``wavelet`` argument that is cheapest to use again."""
    if isinstance(given, (str, bytes)):
        return given
    bank = wavelet(given)
    if torch.compiler.is_dynamo_compiling():
        return bank
    # A learnable bank keeps changing, and would only crowd the caches.
    if isinstance(given, torch.nn.Module) and given.training:
        return bank
    if isinstance(bank, CosineBank):
        return bank.frozen() or bank
    return (bank._taps[0].is_cpu and freeze(bank)) or bank


def fixed_source(given: WaveletLike) -> str | bytes:
    """A source of the taps as they are now, on any device, and without their gradient."""
    with torch.no_grad():
        source = source_of(given)
        if isinstance(source, FilterBank):
            source = freeze(from_fields(plain_fields(source))) or b""
    return source


def bank_on(source: Source, device: torch.device) -> FilterBank:
    """The bank of a source. A fixed one is on ``device``, and shared: do not hand it out."""
    return source if isinstance(source, FilterBank) else _shared(source, device)


def fixed_bank(source: str | bytes) -> FilterBank:
    """A new bank on the CPU, with its stages."""
    if isinstance(source, str):
        return named(source)
    if is_frozen(source):
        return CosineBank.thawed(source, torch.device("cpu"))
    if not source.startswith(b'{"name"'):
        raise TypeError(f"wavelet must be a name or a bank, got the bytes {source!r:.40}")
    return thaw(source)


def constant(numbers: Any, device: torch.device) -> Tensor:
    """Python numbers as a tensor in the type of taps. It is a constant in any traced graph."""
    return torch.tensor(numbers, dtype=widest_float(device), device=device)


def _rebuilt(source: str | bytes, device: torch.device) -> FilterBank:
    if isinstance(source, bytes) and is_frozen(source):
        return CosineBank.thawed(source, device)
    analysis, synthesis, shape, stride, name, multiplicity = _numbers(source)
    taps = [constant(side, device).view(shape) for side in (analysis, synthesis)]
    return FilterBank(*taps, stride=stride, name=name, multiplicity=multiplicity)


_shared = cached(256)(_rebuilt)


@compile_time
def _numbers(source: str | bytes) -> tuple[Any, ...]:
    with untraced():
        bank = fixed_bank(source)
        sides = [tuple(values(taps).ravel().tolist()) for taps in (bank.analysis, bank.synthesis)]
        return *sides, shape_of(bank.analysis), bank.stride, bank.name, bank.multiplicity


def _from_four_filters(holder: Any) -> FilterBank:
    filters = holder.filter_bank
    if not isinstance(filters, (tuple, list)) or len(filters) != 4:
        raise ValueError("filter_bank must hold four filters: dec_lo, dec_hi, rec_lo and rec_hi")
    taps = as_taps("filter_bank", filters)
    if taps.ndim != 2:
        raise ValueError(f"each filter of filter_bank must be a vector, got {list(taps.shape[1:])}")
    taps = torch.nn.functional.pad(taps, (0, taps.shape[1] % 2))
    name = getattr(holder, "name", None)
    return FilterBank(taps[:2].flip(1), taps[2:], name=name if isinstance(name, str) else None)
