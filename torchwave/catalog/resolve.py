"""From a ``wavelet`` argument to taps on a device.

A transform first turns its argument into a `Source`. For a *fixed* bank that is a name, or a
*snapshot* of it as bytes. Both can be hashed, so that whatever is derived from them is computed
once. A bank that is *learning* stays a `FilterBank`, and everything is derived from it anew, with
gradients.

| function       | from              | to                                                   |
| -------------- | ----------------- | ---------------------------------------------------- |
| `wavelet`      | a user's argument | a `FilterBank`, for the user                         |
| `source_of`    | a user's argument | its source, which follows a bank that learns         |
| `fixed_source` | a user's argument | a source of its taps as they are now                 |
| `bank_on`      | a source          | a bank for its taps and sizes, cached on a device    |
| `fixed_bank`   | a fixed source    | a new bank on the CPU, with any factors that it has  |

Each of these takes a single bank. `per_level` turns an `nn.PerLevel` into `LevelSources`.

The *factors* of a bank are the orthogonal stages or the lifting steps that its taps were made from.
"""

from collections.abc import Callable, Sequence
from typing import Any, Concatenate, NamedTuple, ParamSpec, Protocol, TypeVar, cast

import torch
from torch import Tensor

from torchwave.banks.filter_bank import FilterBank, given_taps, lifting_of, stages_of
from torchwave.banks.snapshot import (
    freeze,
    freeze_angles,
    freeze_detached,
    holds_angles,
    thaw,
    thaw_angles,
)
from torchwave.banks.structured.cosine import CosineBank
from torchwave.banks.taps import as_taps
from torchwave.catalog.names import named_bank
from torchwave.runtime.caching import bounded_cache, constant_when_compiled, eager_cache
from torchwave.runtime.constants import (
    from_plain_values,
    named_tuple_types,
    tensors_to,
    to_plain_values,
)
from torchwave.runtime.tracing import is_tracing, untraced


class HasFilterBank(Protocol):
    """An object with the four filters of a two-band bank, such as a ``pywt.Wavelet``."""

    @property
    def filter_bank(self) -> Any:
        """``(dec_lo, dec_hi, rec_lo, rec_hi)``."""


Source = str | bytes | FilterBank


class LevelSources(NamedTuple):
    """The sources of an `nn.PerLevel`, at least two. The last serves all deeper levels too."""

    entries: tuple[Source, ...]


# A module is a learnable bank: it is called with no arguments, and returns a `FilterBank`. Bytes
# are a snapshot, which only the package's own code passes on, as it does `LevelSources`.
OneWavelet = Source | LevelSources | torch.nn.Module | HasFilterBank

WaveletLike = OneWavelet | Sequence[OneWavelet]
"""The type of a transform's ``wavelet`` argument: one wavelet, or one for each dim.

A wavelet is a name, a `FilterBank`, a learnable bank, or an object with a ``filter_bank``; or an
`nn.PerLevel`, which has one of those for each level.
"""

P = ParamSpec("P")
T = TypeVar("T")
Derived = Callable[Concatenate[Source, torch.device, P], T]


def wavelet(wavelet: WaveletLike) -> FilterBank:
    """The bank that a name stands for, or any other ``wavelet`` argument.

    Names are those of `wavelets`, in any letter case. Higher orders of ``db``, ``sym`` and
    ``coif`` are designed on demand. ``"qs"``, ``"kt3"`` and ``"kt6"`` are the pairs of `wmt`, and
    ``"ghm"``, ``"cl2"`` and ``"alpert<r>"`` the multiwavelets of `mwt`.

    The wavelets of JPEG 2000 have their usual names too: ``"cdf97"`` is ``"bior4.4"``, and
    ``"cdf53"`` or ``"legall53"`` is ``"bior2.2"``. Spellings such as ``"CDF 9/7"`` do as well.

    An `nn.PerLevel` is refused, since it has a bank for each level: ``wavelet(banks[i])`` is one.

    Examples:
        >>> tw.wavelet("DB2")
        FilterBank('db2', bands=2, stride=2, length=4)
    """
    if isinstance(wavelet, FilterBank):
        return wavelet
    if isinstance(wavelet, str):
        return _bare_bank(wavelet, torch.device("cpu")) if is_tracing() else named_bank(wavelet)
    if hasattr(wavelet, "filter_bank"):
        return _from_four_filters(wavelet)
    if isinstance(wavelet, torch.nn.Module):
        return _call_learnable_bank(wavelet)
    if isinstance(wavelet, LevelSources):
        raise one_bank_only("this function")

    got = f"the class {wavelet.__name__}" if isinstance(wavelet, type) else type(wavelet).__name__
    raise TypeError(
        "wavelet must be a name, a FilterBank, a learnable bank or an object with a filter_bank "
        f"attribute, got {got}; FilterBank(taps) makes a bank from taps"
    )


def one_bank_only(subject: str) -> TypeError:
    """The error of a function or a class, the ``subject``, that cannot take a `PerLevel`."""
    return TypeError(
        f"{subject} takes a single bank, and a PerLevel has one for each level; pass one of them, "
        "such as banks[0]. A PerLevel works in dwt, swt, lwt and wpt, and in what is built on them"
    )


def source_of(given: WaveletLike) -> Source:
    """Turn one wavelet into the form that is cheapest to use again."""
    if isinstance(given, (str, bytes)):
        return given

    bank = wavelet(given)
    if torch.compiler.is_dynamo_compiling():
        return bank
    # A module in training keeps changing, so that its snapshots would only crowd the caches.
    if isinstance(given, torch.nn.Module) and given.training:
        return bank
    if isinstance(bank, CosineBank):
        return freeze_angles(bank) or bank
    # Reading the taps from a GPU would make every call wait for it.
    if not given_taps(bank)[0].is_cpu:
        return bank

    snapshot = freeze(bank)  # There is none of taps that require a gradient.
    return bank if snapshot is None else snapshot


def fixed_source(given: WaveletLike) -> str | bytes:
    """A source of the taps as they are now, on any device, and without their gradient."""
    with torch.no_grad():
        source = source_of(given)
        if not isinstance(source, FilterBank):
            return source
        snapshot = freeze_detached(source)

    thaw(snapshot)  # This refuses taps that have learned their way to NaN.
    return snapshot


def fixed_bank(source: str | bytes) -> FilterBank:
    """A new bank on the CPU, with the stages or lifting steps that belong to it."""
    return named_bank(source) if isinstance(source, str) else thaw(source)


def bank_on(source: Source, device: torch.device) -> FilterBank:
    """The taps of a source. A fixed bank is on ``device``, and cached: never give it to a user."""
    if isinstance(source, FilterBank):
        return source
    return _shared_bank(source, device)


def is_factored(bank: FilterBank) -> bool:
    """Whether the bank carries stages or lifting steps, from which its taps were made."""
    # A cosine bank has stages, but would have to compute them for the question.
    if isinstance(bank, CosineBank):
        return True
    return stages_of(bank) is not None or lifting_of(bank) is not None


def derived_from_bank(
    follows_taps: Callable[..., bool] | None = None,
) -> Callable[[Callable[Concatenate[FilterBank, P], T]], Derived[P, T]]:
    """Turn ``function(bank, *options)`` into ``function(source, device, *options)``.

    Use it for anything that is computed from a bank, such as edge filters. The function returns
    floating-point tensors and plain values, in tuples or named tuples, as its return
    annotation must say. It runs in one of three ways:

    - For a fixed bank it runs once, on the CPU and outside every mode, so it may use NumPy. Its
      tensors are moved to ``device`` and shared, so do not write to them.
    - Under a tracer, a fixed bank's result enters the graph as constants.
    - For a bank that is learning it runs at every call, on that bank's own tensors. If it cannot
      do without their values, it must check `can_freeze` and raise.

    Args:
        follows_taps: Called with the function's arguments. It returns True if, for this bank, the
            function uses only PyTorch's operators and never reads a value. Then a `FilterBank` is
            passed to it as it is, since taking a snapshot would wait for a GPU.
    """

    def decorate(function: Callable[Concatenate[FilterBank, P], T]) -> Derived[P, T]:
        derive: Callable[..., T] = function
        kinds = named_tuple_types(function.__annotations__["return"])

        @bounded_cache
        def cached(source: str | bytes, device: torch.device, options: tuple[Any, ...]) -> T:
            with untraced():
                return tensors_to(derive(fixed_bank(source), *options), device)

        @constant_when_compiled
        def as_numbers(source: str | bytes, options: tuple[Any, ...]) -> Any:
            with untraced():
                return to_plain_values(cached(source, torch.device("cpu"), options), kinds)

        def call(source: Source, device: torch.device, /, *options: Any) -> T:
            if isinstance(source, FilterBank):
                stays_live = follows_taps is not None and follows_taps(source, *options)
                snapshot = None if stays_live else freeze(source)
                if snapshot is None:
                    return derive(source, *options)
                source = snapshot

            if is_tracing():
                return cast(T, from_plain_values(as_numbers(source, options), kinds, device))
            return cached(source, device, options)

        call.__doc__ = function.__doc__
        call.cache_clear = cached.cache_clear  # type: ignore[attr-defined]
        return cast(Derived[P, T], call)

    return decorate


@derived_from_bank()
def _sizes_and_taps(bank: FilterBank) -> tuple[Tensor, Tensor, int, str | None, int]:
    return bank.analysis, bank.synthesis, bank.stride, bank.name, bank.multiplicity


def _bare_bank(source: str | bytes, device: torch.device) -> FilterBank:
    """A fixed bank on ``device`` and without its stages, in a way that a tracer can follow."""
    if isinstance(source, bytes) and holds_angles(source):
        return thaw_angles(source, device)

    analysis, synthesis, stride, name, multiplicity = _sizes_and_taps(source, device)
    return FilterBank(analysis, synthesis, stride=stride, name=name, multiplicity=multiplicity)


_shared_bank = eager_cache(_bare_bank)


def _call_learnable_bank(module: torch.nn.Module) -> FilterBank:
    # A layer or a learned transform would only complain of the signal that its call lacks.
    if hasattr(type(module), "wavelet") and hasattr(module, "inverse"):
        raise TypeError(
            f"wavelet cannot be a whole {type(module).__name__}; its attribute wavelet has its "
            "filters"
        )

    bank = module()
    if not isinstance(bank, FilterBank):
        raise TypeError(
            f"wavelet must be a module that returns a FilterBank, but {type(module).__name__} "
            f"returned {type(bank).__name__}; FilterBank(taps) makes a bank from taps"
        )
    return bank


def _from_four_filters(holder: HasFilterBank) -> FilterBank:
    filters = holder.filter_bank
    if not isinstance(filters, (tuple, list)) or len(filters) != 4:
        raise ValueError("filter_bank must hold four filters: dec_lo, dec_hi, rec_lo and rec_hi")

    taps = as_taps("filter_bank", filters)
    if taps.ndim != 2:
        raise ValueError(f"each filter of filter_bank must be a vector, got {list(taps.shape[1:])}")
    taps = torch.nn.functional.pad(taps, (0, taps.shape[1] % 2))

    # PyWavelets convolves with its analysis filters, where we correlate. So those are reversed.
    name = getattr(holder, "name", None)
    return FilterBank(taps[:2].flip(1), taps[2:], name=name if isinstance(name, str) else None)
