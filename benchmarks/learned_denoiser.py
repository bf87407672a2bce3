"""Measure `learn_denoiser` on an ECG, a texture and a photograph, beside `denoise`.

The tables show what it gains, how far it carries to other noise, what other families of filters
would gain in its place, and what a transform from `learn_transform` does in `denoise`.
"""

import argparse
import functools
import math
import time
from typing import NamedTuple

import skimage
import sleepecg
import torch
from timing import header, machine, row

import torchwave as tw
from torchwave.learning.denoiser.baseline import tune_denoise
from torchwave.learning.denoiser.learn import STEPS, choose_crops, train_passes
from torchwave.learning.denoiser.trials import draw_trial, sample_in_noise_units
from torchwave.nn.learned.denoiser_pass import DenoiserPass, Sizes

NOISE_RATIOS = [0.1, 0.3, 1, 3, 10]


class Data(NamedTuple):
    """Clean data to learn from, another part of it to be scored on, and the noise."""

    name: str
    training: torch.Tensor
    test: torch.Tensor
    sigma: float

    def score(self, method, ratio=1):
        """The dB of ``method`` on the test part, with ``ratio`` times the noise."""
        noise = torch.randn(self.test.shape, generator=torch.Generator().manual_seed(1))
        with torch.no_grad():
            error = method(self.test + ratio * self.sigma * noise) - self.test
        return -10 * math.log10(error.square().mean())

    def sample(self, ratio=1):
        return sample_in_noise_units(
            self.training, sigma=ratio * self.sigma, dim=None, color_dim=None, seed=0
        )


def ecg():
    """Five minutes of variance 1, of which the last third is the test part."""
    x = torch.tensor(sleepecg.get_toy_ecg()[0]).float()
    training, test = ((x - x.mean()) / x.std()).tensor_split([2 * len(x) // 3])
    return Data("ECG", training, test, 0.3)


def image(name):
    """An image from 0 to 1, whose lower half is the test part."""
    training, test = (torch.tensor(getattr(skimage.data, name)()) / 255).chunk(2)
    return Data(name, training, test, 0.1)


class ExactPass(DenoiserPass):
    """A pass whose filters are those of learnable banks, and so reconstruct exactly."""

    def __init__(self, make_bank, like):
        banks = [make_bank() for _ in range(like.level * like.ndim)]
        super().__init__(Sizes(like.ndim, like.level, 2, banks[0]().length), like.threshold)
        del self.analysis, self.synthesis
        self.banks = torch.nn.ModuleList(banks)

    def forward(self, x, dims):
        # Analysis and synthesis each ask for the taps, which are costly to multiply out.
        banks = [bank() for bank in self.banks]
        self.analysis = torch.stack([bank.analysis for bank in banks]) / math.sqrt(2)
        self.synthesis = torch.stack([bank.synthesis for bank in banks]) / math.sqrt(2)
        return super().forward(x, dims)


class SynthesisingPass(DenoiserPass):
    """A pass that synthesises the signal from what is kept, in place of subtracting the noise."""

    def forward(self, x, dims):
        approx, details = self.decompose(x, dims)
        kept = [
            [band - noise for band, noise in zip(bands, self.noise_in(bands, level), strict=True)]
            for level, bands in enumerate(details)
        ]
        return self.compose(approx, kept, x, dims)


def free_pass(kind, like, bands=2):
    return kind(Sizes(like.ndim, like.level, bands, like.length), like.threshold)


def lattice_pass(like):
    return ExactPass(lambda: tw.nn.LatticeBank.from_bank("coif1", length=like.length), like)


def lifting_pass(like):
    return ExactPass(lambda: tw.nn.LiftingBank.from_bank("bior2.2", width=4), like)


# Each makes a pass with the levels and the first threshold of one that `learn_denoiser` made.
FAMILIES = {
    "orthogonal lattices, 2 bands": lattice_pass,
    "lifting banks, 2 bands": lifting_pass,
    "free taps, 2 bands, synthesising the signal": functools.partial(free_pass, SynthesisingPass),
    "free taps, 2 bands": functools.partial(free_pass, DenoiserPass),
}


def tuned_score(data, ratio=1):
    """The score of `denoise` with the options that are best on the training part at this noise."""
    sample = data.sample(ratio)
    trial = draw_trial(sample, sample.training, samples=2**16, crop=2**14)
    options = tune_denoise(trial, 12, lambda: None)
    return data.score(lambda x: tw.denoise(x, sigma=ratio * data.sigma, **options), ratio)


def denoise_score(data, **options):
    return data.score(lambda x: tw.denoise(x, sigma=data.sigma, **options))


def show_gains(datasets, steps):
    """Learn a denoiser for each kind of data, and return them."""
    columns = "noisy", "denoise", "denoise, tuned", "learned", "gain", "CPU seconds"
    header("Test part, in dB", "data", *columns)

    denoisers = []
    for data in datasets:
        start = time.process_time()
        d = tw.learn_denoiser(data.training, sigma=data.sigma, steps=steps, seed=0, progress=False)
        seconds = time.process_time() - start
        denoisers.append(d)

        tuned = denoise_score(data, **d.report.options)
        learned = data.score(d)
        scores = [data.score(lambda x: x), denoise_score(data), tuned, learned]
        row(data.name, *[f"{x:.2f}" for x in scores], f"{learned - tuned:+.2f}", f"{seconds:.0f}")
    return denoisers


def show_other_noise(datasets, denoisers):
    title = "Gain over denoise as tuned for each noise, by the noise over the one that was learned"
    header(title, "data", *map(str, NOISE_RATIOS))

    for data, d in zip(datasets, denoisers, strict=True):
        gains = []
        for ratio in NOISE_RATIOS:
            learned = data.score(functools.partial(d, sigma=ratio * data.sigma), ratio)
            gains.append(learned - tuned_score(data, ratio))
        row(data.name, *[f"{gain:+.2f}" for gain in gains])


def show_families(datasets, denoisers, steps):
    header("Gain over tuned denoise, by the filters", "filters", *[data.name for data in datasets])
    pairs = list(zip(datasets, denoisers, strict=True))
    baselines = [denoise_score(data, **d.report.options) for data, d in pairs]

    def show(name, scores):
        row(name, *[f"{score - base:+.2f}" for score, base in zip(scores, baselines, strict=True)])

    for name, make_pass in FAMILIES.items():
        show(name, [family_score(data, d, make_pass, steps) for data, d in pairs])
    show("free taps, more bands: learn_denoiser", [data.score(d) for data, d in pairs])


def family_score(data, learned, make_pass, steps):
    """Train other passes just as those of ``learned`` were trained, and score them."""
    d = tw.nn.LearnedDenoiser(data.sigma, dim=learned.dim)
    d.passes = torch.nn.ModuleList([make_pass(like) for like in learned.passes])
    sample = data.sample()
    train_passes(d.passes, sample, choose_crops(sample.training, learned), steps, lambda: None)

    # Free taps that synthesise the signal have only seen crops of mean 0.
    return data.score(lambda x: d(x - x.mean()) + x.mean())


def show_learned_transforms(datasets):
    cases = {
        "defaults": {},
        "threshold='local'": {"threshold": "local"},
        "transform='dwt'": {"transform": "dwt"},
    }
    header("Gain of denoise with learn_transform's result over the default wavelet", "data", *cases)

    for data in datasets:
        dims = range(-data.training.ndim, 0)
        t = tw.learn_transform(data.training, dim=dims, seed=0, progress=False)
        gains = [
            denoise_score(data, wavelet=t, **options) - denoise_score(data, **options)
            for options in cases.values()
        ]
        row(f"{data.name} ({t.report.winner.family})", *[f"{gain:+.2f}" for gain in gains])


def main():
    tables = ["noise", "families", "transforms"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--tables", nargs="*", choices=tables, default=tables)
    arguments = parser.parse_args()

    print(machine(["torch"]))
    datasets = [ecg(), image("brick"), image("camera")]
    denoisers = show_gains(datasets, arguments.steps)

    # Learning gains little on the photograph, so the other tables leave it out.
    if "noise" in arguments.tables:
        show_other_noise(datasets[:2], denoisers[:2])
    if "families" in arguments.tables:
        show_families(datasets[:2], denoisers[:2], arguments.steps)
    if "transforms" in arguments.tables:
        show_learned_transforms(datasets[:2])


if __name__ == "__main__":
    main()
