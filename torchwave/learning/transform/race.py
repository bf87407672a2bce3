"""Dividing the steps of training among the candidates.

Only one or two can be trained in full. So the *entrants*, which are the best few of each family as
they start, get a short *trial*. The *final* goes to the one that then promises most.
"""

import collections
from typing import Any

from torchwave.learning.sample import Sample
from torchwave.learning.transform.families import FAMILIES, Candidate
from torchwave.learning.transform.judge import Judge
from torchwave.learning.transform.losses import Loss, real_error, sparsity
from torchwave.learning.transform.training import add_rotation, train

_STEPS_PER_TRIAL_STEP = 10
_FINALISTS = 2
_REAL_ERROR_LR_SHARE = 0.7
_LEAST_ROTATION_GAIN = 0.1  # In dB.

# The final is expected to gain at most so much again as the trial did.
_FINAL_GAIN_SHARE = 0.8


class Race:
    """Trains candidates in place, and shows each step on a ``tqdm`` progress bar."""

    def __init__(self, sample: Sample, judge: Judge, steps: int, progress_bar: Any) -> None:
        self._sample = sample
        self._judge = judge
        self._steps = steps
        self._progress_bar = progress_bar

    def run(self, candidates: list[Candidate], score_to_beat: float) -> None:
        """Score all candidates, and train those that may end above that score."""
        for candidate in candidates:
            candidate.before = self._judge(candidate.transform)

        entrants = _entrants(candidates, score_to_beat)
        trial_steps = self._steps // _STEPS_PER_TRIAL_STEP
        self._expect(trial_steps * len(entrants) + self._steps)
        promises = [self._run_trial(entrant, trial_steps) for entrant in entrants]

        # A trial can be too short to show a slow gain, so the favourite gets its final in any case.
        ranking = sorted(zip(promises, entrants, strict=True), key=lambda pair: -pair[0])
        for place, (promise, finalist) in enumerate(ranking[:_FINALISTS]):
            lead = max(score_to_beat, *[entrant.score for entrant in entrants])
            if place == 0 or promise > lead:
                self._expect(self._steps)
                self._run_final(finalist)
        self._expect(0)

    def _run_trial(self, entrant: Candidate, steps: int) -> float:
        """Train an entrant for a short while, and return the score that it promises."""
        if self._sample.channel_dim is not None:
            self._try_rotation(entrant)

        start = entrant.score
        self._train(entrant, sparsity, steps)
        return entrant.score + _FINAL_GAIN_SHARE * (entrant.score - start)

    def _run_final(self, finalist: Candidate) -> None:
        """Train on with the cheap loss, and then with the real error."""
        first_half = self._steps // 2
        self._train(finalist, sparsity, first_half)
        self._train(finalist, real_error, self._steps - first_half, lr_share=_REAL_ERROR_LR_SHARE)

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
