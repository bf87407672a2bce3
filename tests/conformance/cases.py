"""Every transform and layer, as a module from one tensor to one tensor.

A new transform joins the whole suite with a line in ``CASES``.
"""

import pytest
import torch

import torchwave as tw
from tests.signals import DEVICE, noise

PLANE = (-2, -1)


class Function(torch.nn.Module):
    """The functions, called with names. Bands are rescaled, so that errors cannot cancel."""

    def __init__(self, wavelet, transform=tw.dwt, inverse=tw.idwt, **options):
        super().__init__()
        self.wavelet, self.options = wavelet, options
        self.transform, self.inverse = transform, inverse

    def forward(self, x):
        c = self.transform(x, self.wavelet, **self.options)
        return self.inverse(c.map_details(lambda band: 3 * band), self.wavelet)


class Layers(torch.nn.Module):
    def __init__(self, wavelet, layer=tw.nn.DWT, **options):
        super().__init__()
        self.down = layer(wavelet, **options)

    def forward(self, x):
        c = self.down(x)
        return self.down.inverse(c.unflatten(c.flatten().tanh()))


class Shuffles(torch.nn.Module):
    def __init__(self, first, second, **options):
        super().__init__()
        self.down = tw.nn.WaveletUnshuffle(first, **options)
        self.up = tw.nn.WaveletShuffle(second, **options)

    def forward(self, x):
        return self.up(self.down(x).tanh(), x.shape[-2:])


class Parts(torch.nn.Module):
    """The transforms that have no layer."""

    def forward(self, x):
        smooth, detail = tw.mra(x, "haar", level=1)
        c = tw.fsdwt(smooth + 2 * detail, "haar", level=1)
        forward, inverse = tw.StreamingDWT("db2", 1), tw.StreamingIDWT("db2")
        pieces = [forward.push(tw.ifsdwt(c.map_details(torch.tanh), "haar")), forward.flush()]
        return torch.cat([*[inverse.push(c.map(torch.sin)) for c in pieces], inverse.flush()], -1)


class Continuous(torch.nn.Module):
    """Real and complex wavelets, in a mirrored mode, a periodic one and one that pads."""

    def __init__(self):
        super().__init__()
        self.layer = tw.nn.CWT("cmor1.5-1.0", [2, 3.5, 7, 14, 28, 56], mode="reflect")

    def forward(self, x):
        y = (self.layer.inverse(self.layer(x)) + tw.cwt(x, "morse", 1).imag[..., 0, :]).to(x.dtype)
        return y + tw.cwt(x, "gaus1", [1.5, 3], dim=-2, mode="constant").mean(-3)


class LocalCosines(torch.nn.Module):
    def forward(self, x):
        c = tw.lct(x, [7, x.shape[-1] - 14, 7])
        return tw.ilct(c.tanh(), 4, 2, basis="alternating", dim=-2)


class WMatrices(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.down = tw.nn.WMT(tw.nn.LiftingBank(2, 2), level=1, dim=-2)

    def forward(self, x):
        c = self.down(x)
        y = self.down.inverse(self.down.compensate(c, c.map(torch.tanh)))
        return tw.iwmt(tw.wmt(y, "qs", level=1).map_details(torch.sin), "qs")


class Switching(torch.nn.Module):
    """The two channels share a link, whose signal changes banks."""

    def __init__(self):
        super().__init__()
        self.link = tw.nn.Transmultiplexer("db2", mode="zero")
        packets = tw.Segment(6, "haar", basis=1)
        self.down = tw.nn.TVT([packets, tw.Segment(None, "db2", level=1), tw.Segment(3), packets])

    def forward(self, x):
        c = self.down(self.link(x.transpose(-3, -2)))
        return self.link.inverse(self.down.inverse(c.tanh())).transpose(-3, -2)


class Network(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.convolution = tw.nn.WaveletConv(2, 3, ("haar", _lattice(length=4)), level=2)
        self.shrink, self.pool = tw.nn.Shrink(0.1), tw.nn.WaveletPool()
        self.loss = tw.nn.WaveletLoss("db2", 1, ndim=1, p=2, reduction="none")

    def forward(self, x):
        y = self.convolution(x)
        losses = self.loss(y, x).to(x.dtype).reshape(*x.shape[:1], *[1] * (x.ndim - 1))
        return y + self.shrink(self.pool(y)).mean((-2, -1), keepdim=True) + losses


def _lattice(**options):
    return tw.nn.LatticeBank(**options).randomize()


CASES = {
    "names": lambda: Function(
        ("db2", "bior2.2"), level=2, dim=PLANE, mode=("symmetric", "periodization")
    ),
    "adjoint": lambda: Function("db3", inverse=tw.dwt_adjoint, level=1, dim=-1, mode="smooth"),
    "bank object": lambda: Function(
        tw.design.regular_mband(3, 2), level=1, dim=PLANE, mode=("interval", "zero")
    ),
    "interval": lambda: Function(("db4", "bior2.2"), level=2, dim=PLANE, mode="interval"),
    "fixed layers": lambda: Layers(tw.wavelet("sym4"), level=2, dim=PLANE),
    "shuffles": lambda: Shuffles("haar", tw.wavelet("db2"), mode="interval"),
    "lattice": lambda: Layers(_lattice(length=4, channels=2), level=1, dim=PLANE),
    "householder": lambda: Layers(
        tw.nn.HouseholderBank(3, 6).randomize(), level=2, mode="periodization"
    ),
    "learning interval": lambda: Layers(_lattice(length=4), level=1, mode="interval"),
    "two learning levels": lambda: Layers(_lattice(length=4), level=2, mode="interval"),
    "undecimated": lambda: Layers(
        "db2", tw.nn.SWT, level=2, dim=PLANE, mode=("periodization", "symmetric")
    ),
    "packets": lambda: Layers("db2", tw.nn.WPT, level=2, mode="interval", basis=["a", "da", "dd"]),
    "lifting steps": lambda: Function(
        ("bior2.2", tw.nn.LiftingSteps(torch.tanh)), tw.lwt, tw.ilwt, level=1, dim=PLANE
    ),
    "lifting bank": lambda: Layers(tw.nn.LiftingBank(2, 2), tw.nn.LWT, level=1),
    "multiwavelets": lambda: Layers(
        ("ghm", tw.nn.MultiwaveletBank(2, 4).randomize()), tw.nn.MWT, level=2, dim=PLANE
    ),
    "parts": Parts,
    "continuous": Continuous,
    "local cosines": LocalCosines,
    "fast cosines": lambda: Layers(
        tw.nn.CosineModulatedBank(32, 256).randomize(), level=1, mode="periodization"
    ),
    "w-matrices": WMatrices,
    "switching": Switching,
    "network": Network,
}
LEARNING = ["lattice", "householder", "learning interval", "two learning levels", "lifting bank"]
LEARNING += ["multiwavelets", "fast cosines", "w-matrices", "network"]
BY_FFT = ["continuous", "local cosines"]  # These call no filter-bank kernel.
# Generating code takes many seconds, so one case stands for each kind of bank and of edge.
KINDS = ["names", "interval", "householder", "learning interval", *BY_FFT]

every_case = pytest.mark.parametrize("name", CASES)
every_kind = pytest.mark.parametrize("name", KINDS)
learning_cases = pytest.mark.parametrize("name", LEARNING)


def build(name, dtype=torch.float64, device=DEVICE):
    """The module of a case, which is the same each time."""
    with torch.random.fork_rng([]):
        torch.manual_seed(1)
        return CASES[name]().to(device, dtype)


def batch(size=3, dtype=torch.float64):
    return noise(size, 2, 11, 30, dtype=dtype)


def value_and_gradients(run, model, x):
    """The output of ``run``, and the gradients of a loss in ``x`` and in the model's parameters."""
    x = x.detach().requires_grad_()
    y = run(x)
    return [y, *torch.autograd.grad(y.sin().sum(), [x, *model.parameters()])]


def reference(model, x):
    with tw.use_backend("conv"):
        return value_and_gradients(model, model, x)
