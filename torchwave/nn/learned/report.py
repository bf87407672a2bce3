"""What `learn_transform` tried, and what won."""

import dataclasses
import textwrap
from typing import Any

from torchwave.nn.learned.file import take, take_number

_WIDTH = 96
_NAMED_TYPES = {"wavelet": str, "level": int, "mode": str}


@dataclasses.dataclass(frozen=True)
class CandidateScore:
    """One transform's signal-to-error ratio in dB, on the held-out data.

    Attributes:
        family: ``"named"``, ``"lifting"``, ``"lattice"``, ``"lapped"`` or ``"cosine"``.
        name: The transform, in words.
        before: Its score as it starts, without anything from the data.
        after: Its score after learning, or ``None`` if it was not trained.
        steps: The steps of gradient descent that it was given.
    """

    family: str
    name: str
    before: float
    after: float | None = None
    steps: int = 0

    @property
    def score(self) -> float:
        """Its last score."""
        return self.before if self.after is None else self.after


@dataclasses.dataclass(frozen=True, repr=False)
class TransformReport:
    """The scores of the candidates. ``print`` shows them as a table, with a verdict.

    Attributes:
        candidates: Every `CandidateScore`, beginning with that of the best named wavelet.
        winner: The one that was returned.
        named: The ``wavelet``, ``level`` and ``mode`` of the best named wavelet, as keywords for
            `torchwave.dwt` or `LearnedTransform`.
        keep: The share of the coefficients that was kept.
        margin: The gain in dB below which a win was put down to chance.
        orthogonal: Whether only orthogonal transforms were tried.
        channels: The number of channels that shared the kept coefficients.
        held_out: The number of samples on which the scores were taken.
    """

    candidates: tuple[CandidateScore, ...]
    winner: CandidateScore
    named: dict[str, Any]
    keep: float
    margin: float
    orthogonal: bool
    channels: int
    held_out: int

    @property
    def baseline(self) -> CandidateScore:
        """The best named wavelet, at its best level and mode."""
        return self.candidates[0]

    @property
    def gain(self) -> float:
        """The dB by which the winner beats the baseline; 0 if it is the baseline."""
        return self.winner.score - self.baseline.score

    @property
    def chosen_gain(self) -> float:
        """The part of the gain that the winner had before it learned anything."""
        return max(min(self.winner.before - self.baseline.score, self.gain), 0.0)

    @property
    def learned_gain(self) -> float:
        """The rest of the gain."""
        return self.gain - self.chosen_gain

    def __repr__(self) -> str:
        kept = f"{100 * self.keep:.3g}% of the coefficients"
        if self.channels > 1:
            kept += f" of all {self.channels} channels together"
        heading = (
            f"Signal-to-error ratio in dB on {self.held_out:,} held-out samples, "
            f"with the largest {kept} kept:"
        )
        return report_text(heading, self._table(), self._verdict())

    def _table(self) -> str:
        width = max(len(candidate.name) for candidate in self.candidates)
        lines = [f"  {'candidate':{width}}  untrained  trained  steps    gain"]

        for candidate in sorted(self.candidates, key=lambda each: -each.score):
            mark = "*" if candidate == self.winner else " "
            trained = " " * 14
            if candidate.after is not None:
                trained = f"{candidate.after:7.2f}  {candidate.steps:5d}"
            gain = candidate.score - self.baseline.score
            lines.append(
                f"{mark} {candidate.name:{width}}  {candidate.before:9.2f}  {trained}  {gain:+6.2f}"
            )
        return "\n".join(lines)

    def _verdict(self) -> str:
        named = "named orthogonal wavelet" if self.orthogonal else "named wavelet"
        if self.winner == self.baseline:
            how = f"by more than {self.margin:.2f} dB, which could be chance"
            if any(each.score > self.baseline.score + self.margin for each in self.candidates):
                how = "on all the data as well as on the held-out part"
            return (
                f"Nothing beat the best {named} {how}. So the result is that wavelet, with nothing "
                f"learned: {self.baseline.name}."
            )

        verdict = (
            f"The winner is {self.winner.name}. It gains {self.gain:.2f} dB over the best {named} "
            f"({self.baseline.name}). Of that, {self.learned_gain:.2f} dB was learned, and "
            f"{self.chosen_gain:.2f} dB came from choosing the family and its size."
        )
        if any(candidate.score > self.winner.score for candidate in self.candidates):
            verdict += " The lead of those above it could be chance."
        return verdict


def report_text(heading: str, table: str, verdict: str) -> str:
    """Lay a report out: its table between two paragraphs."""
    return "\n\n".join([textwrap.fill(heading, _WIDTH), table, textwrap.fill(verdict, _WIDTH)])


def report_entries(report: TransformReport) -> dict[str, Any]:
    """The report as JSON values. The winner is given by its place among the candidates."""
    return dataclasses.asdict(report) | {"winner": report.candidates.index(report.winner)}


def report_from_entries(entries: Any) -> TransformReport:
    """The inverse of `report_entries`, which checks each entry."""
    candidates = tuple(_candidate_from(entry) for entry in take(entries, "candidates", list))
    winner = take(entries, "winner", int)
    if not 0 <= winner < len(candidates):
        raise ValueError(f"the report has no candidate number {winner}")

    named = take(entries, "named")
    return TransformReport(
        candidates=candidates,
        winner=candidates[winner],
        named={key: take(named, key, kind) for key, kind in _NAMED_TYPES.items()},
        keep=take_number(entries, "keep"),
        margin=take_number(entries, "margin"),
        orthogonal=take(entries, "orthogonal", bool),
        channels=take(entries, "channels", int),
        held_out=take(entries, "held_out", int),
    )


def _candidate_from(entries: Any) -> CandidateScore:
    return CandidateScore(
        family=take(entries, "family", str),
        name=take(entries, "name", str),
        before=take_number(entries, "before"),
        after=None if take(entries, "after") is None else take_number(entries, "after"),
        steps=take(entries, "steps", int),
    )
