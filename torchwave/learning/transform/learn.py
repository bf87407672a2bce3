"""The one call that finds the best transform for some data."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import torch

from torchwave.functional.arguments import Dims
from torchwave.learning.sample import Sample, take_sample
from torchwave.learning.transform.families import Candidate, learnable_candidates
from torchwave.learning.transform.judge import Judge
from torchwave.learning.transform.named import best_named, names_to_try
from torchwave.learning.transform.race import Race, choose_winner
from torchwave.nn.learned.report import CandidateScore, TransformReport
from torchwave.nn.learned.rotation import MOST_CHANNELS
from torchwave.nn.learned.transform import LearnedTransform
from torchwave.runtime.checks import TorchwaveWarning, as_boolean, as_integer, as_real_between
from torchwave.runtime.progress import progress_bar

_JUDGED_NUMBERS = 2**18  # A score is taken on about so many numbers of the data.

# The best of many scores is too high by chance, and the more so the fewer coefficients were kept in
# the held-out data. A win must exceed this many dB over the square root of their number, and also
# the least margin.
_CHANCE = 6.0
_LEAST_MARGIN = 0.1


def learn_transform(
    data: Any,
    *,
    dim: Dims = -1,
    keep: float = 0.05,
    orthogonal: bool = False,
    channel_dim: int | None = 1,
    wavelets: Sequence[str] | None = None,
    steps: int = 400,
    device: Any = None,
    seed: int | None = None,
    progress: bool = True,
) -> LearnedTransform:
    """Find the invertible transform in which a few coefficients best represent ``data``.

    Such a *sparse* transform is what compresses well. This holds a quarter of the data out, and
    finds the best named wavelet. It then tries several families of filters that learn, and trains
    those that look promising. If none beats the named wavelet on the held-out part, it returns that
    wavelet, and the report says so. A winner takes its last steps on all the data. The search needs
    about a minute on two cores, and up to a few with dozens of channels.

    Under ``torch.distributed`` each rank may have the same data, or its own part. All return the
    same transform.

    Args:
        data: Signals of one kind: a tensor or an array, a ``Dataset``, a ``DataLoader``, or a list
            of batches. They may differ in size, and labels after them are ignored. At most 16
            million numbers are read: at random, or from the beginning of a loader.
        dim: The dims to transform, of the tensor or of a batch: ``-1`` for signals, ``(-2, -1)``
            for images.
        keep: The share of each signal's coefficients that is to be kept. The result is fitted to
            this share, and gains less at another.
        orthogonal: Tries only transforms that keep energy, to rounding.
        channel_dim: The dim of a batch's channels, if it has that besides its first dim and
            ``dim``. The channels then share the kept coefficients, and up to 64 may be rotated into
            each other. ``None`` treats them as separate signals. A list of single recordings
            ``[channels, time]`` needs 0.
        wavelets: The names to try. By default, all of `wavelets` that have an exact inverse.
        steps: The steps of gradient descent for the winner, after a short trial for each rival.
        device: Where to work, and to put the result. By default, where the data is.
        seed: Fixes what is held out, and the crops. By default, PyTorch's generator draws it.
        progress: Shows a progress bar.

    Returns:
        An `nn.LearnedTransform` in evaluation mode. Its ``report`` says what won, by how much, and
        how much of that was learned.

    Raises:
        TypeError: If ``data`` is of none of the types above.
        ValueError: If the data has fewer than 512 samples, is constant or is not finite, or if
            another argument is out of range.

    Examples:
        >>> time = torch.arange(4096.0)
        >>> tones = torch.sin(0.9 * time) + torch.sin(2.1 * time)
        >>> t = tw.learn_transform(tones, wavelets=["sym8"], steps=0, seed=0, progress=False)
        >>> t.report.winner.family, t.report.gain > 10
        ('cosine', True)
        >>> torch.allclose(t.inverse(t(tones[:1001])), tones[:1001], atol=1e-4)
        True
    """
    keep = as_real_between("keep", keep, 0, 1)
    orthogonal = as_boolean("orthogonal", orthogonal)
    steps = as_integer("steps", steps, 0)
    names = names_to_try(wavelets, orthogonal=orthogonal)

    # Training needs gradients, in whatever mode the caller is.
    with torch.inference_mode(False), torch.enable_grad(), warnings.catch_warnings():
        sample = take_sample("data", data, dim=dim, channel_dim=channel_dim, seed=seed)
        sample = _with_few_channels(sample if device is None else sample.to(device))

        # A candidate whose inverse magnifies rounding just scores badly.
        warnings.simplefilter("ignore", TorchwaveWarning)
        with progress_bar("learn_transform", is_wanted=progress) as bar:
            transform = _search(sample, names, keep, steps, bar, orthogonal=orthogonal)

    # So far it has worked on tiles, whose transformed dims are the last ones.
    transform.dim = sample.dims
    if sample.channel_dim is not None:
        transform.channel_dim = sample.channel_dim
    return transform.eval()


def _search(
    sample: Sample, names: list[str], keep: float, steps: int, bar: Any, *, orthogonal: bool
) -> LearnedTransform:
    """Find the winner, and give it the report."""
    # A name has nothing to overfit with, so it is chosen on all the data.
    bar.set_postfix_str("the named wavelets")
    judge_of_all = Judge.on_first(sample.whole, _JUDGED_NUMBERS, keep, sample.ranks)
    named = best_named(judge_of_all, names)

    judge = Judge.on_first(sample.held_out, _JUDGED_NUMBERS, keep, sample.ranks)
    judge = dataclasses.replace(judge, joint=sample.holds_out_pieces)
    baseline = Candidate("named", str(named), named.transform(sample.tile_dims))
    baseline.before = judge(baseline.transform)

    sizes = sample.held_out.shape[2:]
    dtype = sample.training.real.dtype
    rivals = learnable_candidates(sizes, named.level, dtype, orthogonal=orthogonal)
    if sample.channel_dim is not None:
        rivals.append(Candidate("named", str(named), named.transform(sample.tile_dims)))
    for candidate in [baseline, *rivals]:
        candidate.transform.to(sample.training.device)

    held_out = judge.sample_count()
    margin = max(_CHANCE / math.sqrt(keep * held_out), _LEAST_MARGIN)
    race = Race(sample, judge, steps, bar)
    race.run(rivals, score_to_beat=baseline.score + margin)

    winner = choose_winner(rivals, baseline.score + margin, margin) or baseline

    # A few held-out pieces can be unlike the rest. So the lead must show on all the data too, and
    # more clearly, since the winner has learned from most of that.
    if judge_of_all(winner.transform) > judge_of_all(baseline.transform) + 2 * margin:
        race.polish(winner, judge_of_all)
    else:
        winner = baseline

    # A named wavelet that got no rotation is the baseline once more.
    rivals = [rival for rival in rivals if rival.family != "named" or rival.after is not None]
    winner.transform.report = TransformReport(
        candidates=tuple(map(_score_of, [baseline, *rivals])),
        winner=_score_of(winner),
        named=named._asdict(),
        keep=keep,
        margin=margin,
        orthogonal=orthogonal,
        channels=sample.training.shape[1],
        held_out=held_out,
    )
    return winner.transform


def _with_few_channels(sample: Sample) -> Sample:
    """The sample, in which channels that are too many to rotate have become separate signals."""
    if sample.training.shape[1] <= MOST_CHANNELS:
        return sample

    return dataclasses.replace(
        sample,
        training=sample.training.flatten(0, 1)[:, None],
        held_out=sample.held_out.flatten(0, 1)[:, None],
        whole=sample.whole.flatten(0, 1)[:, None],
        channel_dim=None,
    )


def _score_of(candidate: Candidate) -> CandidateScore:
    name = candidate.name
    if candidate.transform.rotation is not None:
        name += ", with rotated channels"
    return CandidateScore(
        candidate.family, name, candidate.before, candidate.after, candidate.steps
    )
