"""Choosing how finely a stream of format 2 rounds its banks.

Finer banks take more bytes, and coarser ones fit the signal less well. Which weighs more depends on
the signal's length and on the rate, so this is a search, in which each trial encodes the tensor.
Where the banks are a small share of the stream, it ends with the first trial.
"""

from collections.abc import Callable
from typing import NamedTuple

from torchwave.codec.compact.bits import MOST_BITS
from torchwave.codec.draft import Draft
from torchwave.codec.layout import Layout

PRECISIONS = (MOST_BITS, 12, 10, 8, 7, 6, 5, 4, 3, 2)

# Banks that take less than this share of the stream are left as they are. With less than the second
# share, they all get one precision.
NEGLIGIBLE_SHARE = 0.004
_SMALL_SHARE = 0.02

_MOST_TUNED_PARTS = 24
_PATIENCE = 2  # Rounding is a matter of luck too, so one worse trial does not end a descent.


class Trial(NamedTuple):
    """A layout's stream, and its cost: its bytes, and those that its error is worth."""

    layout: Layout
    stream: bytes
    cost: float


class _Choice(NamedTuple):
    precisions: tuple[int, ...]
    circular: bool


def tune(draft: Draft, try_layout: Callable[[Layout], Trial]) -> Trial:
    """The cheapest of a few trials. It raises what ``try_layout`` raises for the finest layout."""
    best = _Choice((MOST_BITS,) * draft.part_count, circular=draft.circular)
    search = _Search(draft, try_layout, best)

    if search.share_of_banks() > NEGLIGIBLE_SHARE:
        search.descend([(bits,) * draft.part_count for bits in PRECISIONS[1:]], _PATIENCE)

    if draft.has_choice_of_ends:
        search.improves(search.choice._replace(circular=not draft.circular))

    if draft.part_count > 1 and search.share_of_banks() > _SMALL_SHARE:
        for part in range(min(draft.part_count, _MOST_TUNED_PARTS)):
            search.tune_part(part)
    return search.best


class _Search:
    """The best trial so far, and the choice that made it."""

    def __init__(self, draft: Draft, try_layout: Callable[[Layout], Trial], start: _Choice) -> None:
        self._draft = draft
        self._try_layout = try_layout
        self.choice = start
        self.best = self._try(start)

    def share_of_banks(self) -> float:
        """How much of the best stream goes to what rounding could shorten."""
        return self.best.layout.share_of_banks(len(self.best.stream))

    def improves(self, choice: _Choice) -> bool:
        """Make a trial, and keep it if it is the best."""
        try:
            trial = self._try(choice)
        except ValueError:  # Coarse taps may make a bank that is too ill-conditioned to be used.
            return False

        if not trial.cost < self.best.cost:
            return False
        self.choice = choice
        self.best = trial
        return True

    def descend(self, candidates: list[tuple[int, ...]], patience: int) -> None:
        """Try these precisions in turn, until so many in a row have been no better."""
        failures = 0
        for precisions in candidates:
            if self.improves(self.choice._replace(precisions=precisions)):
                failures = 0
            else:
                failures += 1
            if failures == patience:
                return

    def tune_part(self, part: int) -> None:
        """Give one part fewer bits for as long as that pays, or else more."""
        start = self.choice.precisions

        def with_bits(bits: int) -> tuple[int, ...]:
            return (*start[:part], bits, *start[part + 1 :])

        self.descend([with_bits(bits) for bits in reversed(range(start[part]))], _PATIENCE)
        if self.choice.precisions == start:
            self.descend([with_bits(bits) for bits in range(start[part] + 1, MOST_BITS + 1)], 1)

    def _try(self, choice: _Choice) -> Trial:
        return self._try_layout(self._draft.layout(choice.precisions, circular=choice.circular))
