"""Every transform and layer, as a module from one tensor to one tensor.

A case is such a module. It takes a batch ``[samples, 2, height, width]`` of any size, treats each
sample on its own, and returns a real tensor of the same dtype with the samples along dim 0. It
shows one feature, so that a failing test names its cause.

A line in ``FIXED`` or ``LEARNING`` puts a case through all the tests of this folder, and
``test_coverage.py`` demands one for every public transform and layer. Keep it small: compiling
takes time in proportion to the levels and dims.

Between a transform and its inverse the coefficients are always changed, or two errors could cancel.
"""

import pytest
import torch

import torchwave as tw
from tests.signals import DEVICE, noise
from torchwave.nn.banks.lapped import LappedBank

PLANE = (-2, -1)


class Call(torch.nn.Module):
    """Calls ``function(x, *parts)``. The parts that are modules bring their parameters."""

    def __init__(self, function, *parts):
        super().__init__()
        self.function = function
        self.parts = torch.nn.ModuleList(parts)

    def forward(self, x):
        return self.function(x, *self.parts)


class Functions(torch.nn.Module):
    """A transform and its inverse, called as functions."""

    def __init__(self, transform, inverse, wavelet, **options):
        super().__init__()
        self.transform = transform
        self.inverse = inverse
        self.wavelet = wavelet
        self.options = options

    def forward(self, x):
        c = self.transform(x, self.wavelet, **self.options)
        return self.inverse(c.map_details(lambda band: 3 * band), self.wavelet)


class RoundTrip(torch.nn.Module):
    """A layer, followed by its own method ``inverse`` or by the layer ``up``."""

    def __init__(self, down, up=None):
        super().__init__()
        self.down = down
        self.up = up

    def forward(self, x):
        c = self.down(x)
        changed = c.unflatten(c.flatten().tanh())
        if self.up is None:
            return self.down.inverse(changed)
        return self.up(changed)


def _multiresolution(x):
    smooth, detail = tw.mra(x, "haar", level=1)
    return smooth + 2 * detail


def _streams(x):
    forward = tw.StreamingDWT("db2", 1)
    inverse = tw.StreamingIDWT("db2")
    pieces = [forward.push(x), forward.flush()]
    chunks = [inverse.push(c.map(torch.sin)) for c in pieces]
    return torch.cat([*chunks, inverse.flush()], -1)


def _approximate_fft(x):
    spectrum = tw.approximate_fft(x[..., :20], "db2", level=1).spectrum
    return (spectrum.real + spectrum.imag).to(x.dtype) / 4


def _complex_cwt(x):
    return tw.cwt(x, "morse", 1).imag.to(x.dtype)


def _padded_cwt(x):
    return tw.cwt(x, "gaus1", [1.5, 3], dim=-2, mode="constant")


def _cwt_and_back(x, layer):
    return layer.inverse(layer(x)).to(x.dtype)


def _local_cosines(x):
    c = tw.lct(x, [7, x.shape[-1] - 14, 7])
    return tw.ilct(c.tanh(), 4, 2, basis="alternating", dim=-2)


def _compensation(x, layer):
    c = layer(x)
    return layer.compensate(c, c.map(torch.tanh)).approx


def _transmultiplexer(x, link):
    """The two channels are the signals that share the link."""
    return link.inverse(link(x.transpose(-3, -2)).tanh())


def _segments():
    packets = tw.Segment(6, "haar", basis=1)
    return [packets, tw.Segment(None, "db2", level=1), tw.Segment(3), packets]


def _tvt_functions(x):
    segments = [tw.Segment(6), tw.Segment(None, "haar", level=1)]
    return tw.itvt(tw.tvt(x, segments).tanh(), segments)


def _tvt_and_back(x, layer):
    return layer.inverse(layer(x).tanh())


def _threshold(x):
    return tw.threshold(x, 0.5, "garrote")


def _joint_threshold(x):
    c = tw.mwt(x, "ghm", level=1)
    return tw.joint_threshold(c, "ghm", sigma=0.2, rule="soft").flatten()


def _denoise(x):
    return tw.denoise(x, "db2", dim=-1, sigma=0.2, rule="soft", level=1)


def _denoise_with(x, banks):
    return tw.denoise(x, banks, dim=-1, sigma=0.2, rule="soft", transform="dwt", level=2)


def _shuffle(x, layer):
    """The four channels are the bands of an image of odd height."""
    height, width = x.shape[-2:]
    return layer(torch.cat([x, x.sin()], -3), (2 * height - 1, 2 * width))


def _loss(x, loss):
    return loss(x.sin(), x).to(x.dtype)


def _stopband_energy(x, bank):
    return x * tw.stopband_energy(bank).to(x.dtype)


def _lattice(**options):
    return tw.nn.LatticeBank(length=4, **options).randomize()


def _learned(*banks, **options):
    """A `LearnedTransform` that has moved away from its start."""
    transform = tw.nn.LearnedTransform(tw.nn.PerLevel(*banks), level=len(banks), **options)
    for parameter in transform.parameters():
        parameter.data += 0.1 * torch.randn_like(parameter)
    return RoundTrip(transform)


def _dwt_with(bank, level=1, **options):
    return RoundTrip(tw.nn.DWT(bank, level, **options))


def _with_inverse_layer(down, up, wavelet):
    return RoundTrip(down(wavelet, level=1), up(wavelet))


# Each value makes a case that has no parameters.
FIXED = {
    "dwt by name": lambda: Functions(
        tw.dwt, tw.idwt, ("db2", "bior2.2"), level=2, dim=PLANE, mode=("symmetric", "periodization")
    ),
    "dwt by bank": lambda: Functions(
        tw.dwt,
        tw.idwt,
        tw.design.regular_mband(3, 2),
        level=1,
        dim=PLANE,
        mode=("interval", "zero"),
    ),
    "dwt on the interval": lambda: Functions(
        tw.dwt, tw.idwt, ("db4", "bior2.2"), level=2, dim=PLANE, mode="interval"
    ),
    "dwt with a bank for each level": lambda: Functions(
        tw.dwt,
        tw.idwt,
        tw.nn.PerLevel(tw.design.regular_mband(3, 2), "db2"),
        mode="interval",
        level=2,
    ),
    "dwt_adjoint": lambda: Functions(tw.dwt, tw.dwt_adjoint, "db3", level=1, mode="smooth"),
    "fsdwt": lambda: Functions(tw.fsdwt, tw.ifsdwt, "haar", level=1),
    "wmt": lambda: Functions(tw.wmt, tw.iwmt, "qs", level=1),
    "LiftingSteps": lambda: Functions(
        tw.lwt, tw.ilwt, ("bior2.2", tw.nn.LiftingSteps(torch.tanh)), level=1, dim=PLANE
    ),
    "mra": lambda: Call(_multiresolution),
    "streams": lambda: Call(_streams),
    "approximate_fft": lambda: Call(_approximate_fft),
    "complex cwt": lambda: Call(_complex_cwt),
    "padded cwt": lambda: Call(_padded_cwt),
    "lct": lambda: Call(_local_cosines),
    "tvt": lambda: Call(_tvt_functions),
    "threshold": lambda: Call(_threshold),
    "joint_threshold": lambda: Call(_joint_threshold),
    "denoise": lambda: Call(_denoise),
    # Layers.
    "DWT": lambda: _dwt_with(tw.wavelet("sym4"), level=2, dim=PLANE),
    "SWT": lambda: RoundTrip(tw.nn.SWT("db2", 2, dim=PLANE, mode=("periodization", "symmetric"))),
    "WPT": lambda: RoundTrip(tw.nn.WPT("db2", 2, mode="interval", basis=["a", "da", "dd"])),
    "CWT": lambda: Call(
        _cwt_and_back, tw.nn.CWT("cmor1.5-1.0", [2, 3.5, 7, 14, 28, 56], mode="reflect")
    ),
    "TVT": lambda: Call(_tvt_and_back, tw.nn.TVT(_segments())),
    "Transmultiplexer": lambda: Call(_transmultiplexer, tw.nn.Transmultiplexer("db2", mode="zero")),
    "IDWT": lambda: _with_inverse_layer(tw.nn.DWT, tw.nn.IDWT, "db2"),
    "ISWT": lambda: _with_inverse_layer(tw.nn.SWT, tw.nn.ISWT, "db2"),
    "IWPT": lambda: _with_inverse_layer(tw.nn.WPT, tw.nn.IWPT, "db2"),
    "ILWT": lambda: _with_inverse_layer(tw.nn.LWT, tw.nn.ILWT, "bior2.2"),
    "IMWT": lambda: _with_inverse_layer(tw.nn.MWT, tw.nn.IMWT, "ghm"),
    "IWMT": lambda: _with_inverse_layer(tw.nn.WMT, tw.nn.IWMT, "qs"),
    # Parts of networks.
    "WaveletUnshuffle": lambda: tw.nn.WaveletUnshuffle("haar", mode="interval"),
    "WaveletShuffle": lambda: Call(
        _shuffle, tw.nn.WaveletShuffle(tw.wavelet("db2"), mode="interval")
    ),
    "WaveletPool": tw.nn.WaveletPool,
    "WaveletLoss": lambda: Call(_loss, tw.nn.WaveletLoss("db2", 1, ndim=1, p=2, reduction="none")),
}

# Each value makes a case that has parameters.
LEARNING = {
    "LatticeBank": lambda: _dwt_with(_lattice(channels=2), dim=PLANE),
    "learning on the interval": lambda: _dwt_with(_lattice(), mode="interval"),
    "learning two levels on the interval": lambda: _dwt_with(_lattice(), level=2, mode="interval"),
    "PerLevel": lambda: _dwt_with(tw.nn.PerLevel("db2", _lattice()), level=2, mode="interval"),
    "HouseholderBank": lambda: _dwt_with(
        tw.nn.HouseholderBank(3, 6).randomize(), level=2, mode="periodization"
    ),
    # With so many bands, the transform goes by way of the DCT.
    "CosineModulatedBank": lambda: _dwt_with(
        tw.nn.CosineModulatedBank(32, 256).randomize(), mode="periodization"
    ),
    "LinearPhaseModulatedBank": lambda: _dwt_with(
        tw.nn.LinearPhaseModulatedBank(4, 16).randomize()
    ),
    "LinearPhaseBank": lambda: _dwt_with(tw.nn.LinearPhaseBank(4, 8).randomize()),
    "PairedBank": lambda: _dwt_with(tw.nn.PairedBank(4, 8).randomize()),
    "LiftingBank": lambda: RoundTrip(tw.nn.LWT(tw.nn.LiftingBank(2, 2), 1)),
    "MultiwaveletBank": lambda: RoundTrip(
        tw.nn.MWT(("ghm", tw.nn.MultiwaveletBank(2, 4).randomize()), 2, dim=PLANE)
    ),
    "LearnedTransform": lambda: _learned(tw.nn.LiftingBank(2, 2), channels=2),
    "LearnedTransform of many bands": lambda: _learned(LappedBank(4), "bior2.2"),
    "WMT": lambda: RoundTrip(tw.nn.WMT(tw.nn.LiftingBank(2, 2), 1, dim=-2)),
    "compensate": lambda: Call(_compensation, tw.nn.WMT(tw.nn.LiftingBank(2, 2), 1, dim=-2)),
    "stopband_energy": lambda: Call(_stopband_energy, _lattice()),
    "LearnedDenoiser": lambda: tw.nn.LearnedDenoiser(0.7, level=2, bands=3, length=4, passes=1),
    "denoise with a bank for each level": lambda: Call(
        _denoise_with, tw.nn.PerLevel(tw.nn.LiftingBank(2, 2), "haar")
    ),
    "Shrink": lambda: tw.nn.Shrink(0.1),
    "WaveletConv": lambda: tw.nn.WaveletConv(2, 3, ("haar", _lattice()), level=2),
}

CASES = FIXED | LEARNING

# These call no filter-bank kernel.
BY_FFT = ["CWT", "complex cwt", "padded cwt", "lct"]

# Generating code takes many seconds, so one case stands for each kind of bank and of edge.
KINDS = [
    "dwt by name",
    "dwt on the interval",
    "HouseholderBank",
    "learning on the interval",
    *BY_FFT,
]

every_case = pytest.mark.parametrize("name", CASES)
every_kind = pytest.mark.parametrize("name", KINDS)
learning_cases = pytest.mark.parametrize("name", LEARNING)


def build(name, dtype=torch.float64, device=DEVICE):
    """The module of a case, which is the same each time."""
    with torch.random.fork_rng([]):
        torch.manual_seed(1)
        return CASES[name]().to(device, dtype)


def batch(size=3, dtype=torch.float64):
    """An input for any case, with so many samples."""
    return noise(size, 2, 11, 30, dtype=dtype)


def value_and_gradients(run, model, x):
    """The output of ``run``, and the gradients of a loss in ``x`` and in the model's parameters."""
    x = x.detach().requires_grad_()
    y = run(x)
    return [y, *torch.autograd.grad(y.sin().sum(), [x, *model.parameters()])]


def reference(model, x):
    """The output and the gradients from PyTorch's own operators, run eagerly."""
    with tw.use_backend("conv"):
        return value_and_gradients(model, model, x)
