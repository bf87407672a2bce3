"""Dividing the steps of training among the candidates.

Only one or two can be trained in full. So the *entrants*, which are the best few of each family as
they start, get a short *trial*. The *final* goes to the one that then promises most. The winner
ends with a *polish* on all the data, the held-out part too.
"""

import collections
import dataclasses
from typing import Any

from torchwave.learning.sample import Sample
from torchwave.learning.transform.families import FAMILIES, Candidate
from torchwave.learning.transform.judge import Judge
from torchwave.learning.transform.losses import Loss, real_error, sparsity
from torchwave.learning.transform.training import add_rotation, train

_FINALISTS = 2
_LEAST_ROTATION_GAIN = 0.1  # In dB.

# Of the winner's steps, a quarter are the polish. The final has the others, half on each loss.
_STEPS_PER_POLISHING_STEP = 4

# The learning rates of the later phases, as shares of the family's.
_REAL_ERROR_LR = 0.7
_POLISHING_LR = 0.5

# The final is expected to gain this share of what the trial did, divided by the trial's length.
_FINAL_GAIN = 0.08


class Race:
    """Trains candidates in place, and shows each step on a ``tqdm`` progress bar."""

    def __init__(self, sample: Sample, judge: Judge, steps: int, progress_bar: Any) -> None:
        self._sample = sample
        self._judge = judge
        self._steps = steps
        self._polishing_steps = steps // _STEPS_PER_POLISHING_STEP
        self._progress_bar = progress_bar

    def run(self, candidates: list[Candidate], score_to_beat: float) -> None:
        """Score all candidates, and train those that may end above that score."""
        for candidate in candidates:
            candidate.before = self._judge(candidate.transform)

        entrants = _entrants(candidates, score_to_beat)
        self._expect(sum(map(self._trial_steps, entrants)) + self._steps)
        promises = [self._run_trial(entrant) for entrant in entrants]

        # A trial can be too short to show a slow gain, so the favourite gets its final in any case.
        ranking = sorted(zip(promises, entrants, strict=True), key=lambda pair: -pair[0])
        for place, (promise, finalist) in enumerate(ranking[:_FINALISTS]):
            lead = max(score_to_beat, *[entrant.score for entrant in entrants])
            if place == 0 or promise > lead:
                self._run_final(finalist)
        self._expect(0)

    def polish(self, winner: Candidate, judge: Judge) -> None:
        """Train the winner on all the data, of which ``judge`` has some. Its scores stay."""
        self._expect(self._polishing_steps)
        train(
            winner.transform,
            dataclasses.replace(self._sample, training=self._sample.whole),
            judge,
            loss=real_error,
            lr=_POLISHING_LR * FAMILIES[winner.family].lr,
            steps=self._polishing_steps,
            after_step=self._progress_bar.update,
        )

    def _trial_steps(self, entrant: Candidate) -> int:
        return round(FAMILIES[entrant.family].trial * self._steps)

    def _run_trial(self, entrant: Candidate) -> float:
        """Train an entrant for a short while, and return the score that it promises."""
        if self._sample.channel_dim is not None:
            self._try_rotation(entrant)

        start = entrant.score
        self._train(entrant, sparsity, self._trial_steps(entrant))
        still_to_gain = _FINAL_GAIN / FAMILIES[entrant.family].trial * (entrant.score - start)
        return entrant.score + still_to_gain

    def _run_final(self, finalist: Candidate) -> None:
        """Train on with the cheap loss, and then with the real error."""
        self._expect(self._steps)
        steps = self._steps - self._polishing_steps
        self._train(finalist, sparsity, steps // 2)
        self._train(finalist, real_error, steps - steps // 2, lr_share=_REAL_ERROR_LR)

    def _try_rotation(self, entrant: Candidate) -> None:
        """Give an entrant a rotation of the channels, if they have enough in common."""
        add_rotation(entrant.transform, self._sample)
        score = self._judge(entrant.transform)
        if score > entrant.before + _LEAST_ROTATION_GAIN:
            entrant.after = score
        else:
            entrant.transform.rotation = None

    def _train(self, candidate: Candidate, loss: Loss, steps: int, lr_share: float = 1.0) -> None:
        if steps == 0 or not list(candidate.transform.parameters()):
            return

        self._progress_bar.set_postfix_str(candidate.name)
        candidate.after = train(
            candidate.transform,
            self._sample,
            self._judge,
            loss=loss,
            lr=lr_share * FAMILIES[candidate.family].lr,
            steps=steps,
            after_step=self._progress_bar.update,
        )
        candidate.steps += steps

    def _expect(self, steps: int) -> None:
        """Tell the bar how many steps are still to come, as far as that is known."""
        self._progress_bar.total = self._progress_bar.n + steps
        self._progress_bar.refresh()


def choose_winner(rivals: list[Candidate], score_to_beat: float, margin: float) -> Candidate | None:
    """Of those that beat the score and are within ``margin`` of the best, the smallest.

    Where the held-out data cannot tell two apart, fewer parameters carry over better to new data.
    """
    least_score = max(score_to_beat, max(rival.score for rival in rivals) - margin)
    leaders = [rival for rival in rivals if rival.score > least_score]
    trained = [leader for leader in leaders if leader.after is not None]
    return min(trained or leaders, key=_parameter_count, default=None)


def _parameter_count(candidate: Candidate) -> int:
    return sum(parameter.numel() for parameter in candidate.transform.parameters())


def _entrants(candidates: list[Candidate], score_to_beat: float) -> list[Candidate]:
    """The best few of each family, unless they are further behind than that family ever gains."""
    lead = max([score_to_beat, *[candidate.before for candidate in candidates]])
    counts: collections.Counter[str] = collections.Counter()

    entrants = []
    for candidate in sorted(candidates, key=lambda each: -each.before):
        family = FAMILIES[candidate.family]
        counts[candidate.family] += 1
        if counts[candidate.family] <= family.entrants and candidate.before + family.hope > lead:
            entrants.append(candidate)
    return entrants
