"""The continuous transform, against sums over sampled wavelets and against PyWavelets."""

import math

import numpy as np
import pytest
import pywt
import torch
from torch.profiler import ProfilerActivity, profile

import torchwave as tw
from tests import dense
from tests.signals import DEVICE, EXTENDING, close, noise
from torchwave.catalog.continuous import family_of
from torchwave.functional.continuous import tiles

INVERTIBLE = ["periodic", "symmetric", "reflect", "antisymmetric"]
FAMILIES = ["mexh", "morl", "gaus4", "cgau3", "cmor1.5-1.0", "shan0.5-1", "fbsp2-1-1.5", "morse"]


def centred(x):
    return x - x.mean(-1, keepdim=True)


def covering(name, size):
    """Four scales to the octave, from the Nyquist frequency down to half a cycle in ``size``."""
    return tw.frequency_to_scale(name, 0.5 * 2 ** -np.arange(0, math.log2(size) + 0.5, 0.25))


def direct_sum(x, name, scale, mode):
    """The definition. It holds at scales where the wavelet lies below the Nyquist frequency."""
    family = family_of(name)
    reach = math.ceil(family.reach * scale)
    psi = family.waveform(torch.arange(-reach, reach + 1, dtype=torch.float64) / scale).numpy()
    return np.correlate(dense.pad(x.numpy(force=True), reach, reach, mode), psi) / math.sqrt(scale)


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "CPU_TILE", 40)
    monkeypatch.setattr(tiles, "DEVICE_TILE", 40)


@pytest.mark.parametrize("mode", EXTENDING)
@pytest.mark.parametrize("name", ["mexh", "morl", "gaus1", "gaus2", "cgau3", "cmor1.5-1.0"])
def test_values_are_sums_over_the_extended_signal(name, mode):
    scales = [40.0, 6.3, 7, 19.99]
    for x in (noise(37), noise(48), noise(53), noise(2), noise(20, dtype=torch.complex128)):
        parts = [(x.real, 1), (x.imag, 1j)] if x.is_complex() else [(x, 1)]
        expected = [sum(i * direct_sum(p, name, s, mode) for p, i in parts) for s in scales]
        w = tw.cwt(x, name, scales, mode=mode)
        assert w.is_complex() == (x.is_complex() or name[0] == "c")
        close(w, np.stack(expected), 1e-11)


@pytest.mark.parametrize(("name", "error"), [("morse", 1e-11), ("fbsp3-1-1.5", 1e-5)])
def test_slowly_decaying_wavelets_are_padded_enough(name, error):
    x = noise(50)
    close(tw.cwt(x, name, 5.5, mode="zero")[0], direct_sum(x, name, 5.5, "zero"), error)


@pytest.mark.parametrize("name", [*FAMILIES[:-1], "gaus1", "gaus3", "cgau2"])
def test_values_are_those_of_pywavelets_but_for_its_half_sample(name):
    """PyWavelets holds each sample for its whole interval, and centres half a sample early."""
    scales, n = [8, 16], np.arange(1024.0)

    def bursts(t):
        tones = sum(np.cos(2 * np.pi * f * t) for f in tw.scale_to_frequency(name, scales).numpy())
        return tones * np.exp(-(((t - 512) / 90) ** 2))

    nodes, weights = np.polynomial.legendre.leggauss(6)
    held = sum(weight / 2 * bursts(n - 0.5 + node / 2) for node, weight in zip(nodes, weights))  # noqa: B905
    expected = pywt.cwt(bursts(n), scales, name, precision=16)[0]
    w = tw.cwt(torch.from_numpy(held).to(DEVICE), name, scales, mode="zero")
    close(w, expected, 0.03 if name[:4] == "shan" else 2e-3)  # It cuts Shannon's tails off.


@pytest.mark.parametrize("scale", [512, 100.37])
def test_an_impulse_gives_a_smooth_wavelet(scale):
    x = torch.zeros(4096, dtype=torch.float64, device=DEVICE)
    x[2048] = 1
    t = (torch.arange(4096).double() - 2048) / scale
    expected = torch.exp(-t * t / 2) * torch.cos(5 * t) / math.sqrt(scale)
    close(tw.cwt(x, "morl", scale, mode="zero")[0], expected, 1e-14)
    close(tw.cwt(x.float(), "morl", scale, mode="zero")[0], expected, 1e-7, dtype=torch.float32)
    close(tw.cwt(x, "morl", scale)[0], expected, 2e-5)  # At scale 512 the tails wrap around.


def test_a_tone_is_scaled_by_the_spectrum_up_to_the_nyquist_frequency():
    n, scale = torch.arange(16, device=DEVICE).double(), 2.2
    for k in (3, 7, 8):
        gain = math.sqrt(scale) * math.exp(-1.5 * (math.pi * (scale * k / 16 - 1)) ** 2)
        tone = torch.exp(2j * math.pi * k / 16 * n)
        close(tw.cwt(tone, "cmor1.5-1.0", scale)[0], gain * tone)


def test_a_frequency_on_the_edge_of_shannons_band_counts_half():
    tone = torch.exp(2j * math.pi * 0.3 * torch.arange(10, device=DEVICE).double())
    close(tw.cwt(tone, "shan0.2-1.0", 3)[0], math.sqrt(3 / 0.2) / 2 * tone)


def test_the_energy_identity_with_the_mexican_hats_constant():
    n = torch.arange(1024, device=DEVICE).double()
    x = torch.cos(0.25 * n) * torch.exp(-(((n - 512) / 60) ** 2))
    scales = 2 ** torch.arange(-4, 10, 1 / 8, device=DEVICE).double()
    energy = (tw.cwt(x, "mexh", scales).square().sum(-1) / scales).sum() * math.log(2) / 8
    close(energy / (4 * math.sqrt(math.pi) / 3), x @ x, 1e-7)


@pytest.mark.parametrize("mode", ["periodic", "zero", "smooth", "symmetric"])
def test_a_row_does_not_depend_on_the_other_scales(mode):
    x, scales = noise(2, 50), [1, 1.5, 300, 2, 90]
    rows = [tw.cwt(x, "shan1-1", scale, mode=mode) for scale in scales]
    close(tw.cwt(x, "shan1-1", scales, mode=mode), torch.cat(rows, 1))


@pytest.mark.parametrize("mode", ["periodic", "reflect", "zero"])
@pytest.mark.parametrize("name", [*FAMILIES, "gaus1"])
def test_fixed_scales_give_what_differentiated_ones_give(name, mode):
    """For fixed scales the spectrum is cut to the wavelet's band, and remembered."""
    x = noise(94)
    for scale in [0.3, 2, 5.5, 20, 500]:
        scales = torch.tensor([scale], dtype=torch.float64, requires_grad=True)
        for signal in (x, x, x.float()):
            expected = tw.cwt(signal, name, scales, mode=mode)
            close(
                tw.cwt(signal, name, scale, mode=mode), expected, 8 * torch.finfo(signal.dtype).eps
            )


@pytest.mark.parametrize("mode", INVERTIBLE)
@pytest.mark.parametrize("name", FAMILIES)
def test_noise_comes_back_less_its_mean(name, mode):
    for size in (1, 2, 3, 40, 53):
        x, scales = noise(2, size) + 3, covering(name, size)
        close(tw.icwt(tw.cwt(x, name, scales, mode=mode), name, scales, mode=mode), centred(x))


def test_an_odd_wavelet_misses_only_the_nyquist_frequency():
    x, scales = noise(32), covering("gaus1", 32)
    signs = (-1) ** torch.arange(32, device=DEVICE)
    seen = centred(x) - (x * signs).mean() * signs
    close(tw.icwt(tw.cwt(x, "gaus1", scales), "gaus1", scales), seen)
    w = tw.cwt(x, "gaus1", scales, mode="symmetric")
    close(tw.icwt(w, "gaus1", scales, mode="symmetric"), centred(x))


@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-9), (torch.float32, 1e-4)])
def test_tones_inside_the_band_come_back(dtype, error):
    n = torch.arange(256, dtype=torch.float64, device=DEVICE) * 2 * math.pi / 256
    x = torch.stack([torch.sin(10 * n) + torch.cos(31 * n), torch.cos(18 * n + 1)]).to(dtype)
    scales, weights = np.geomspace(6, 32, 12), noise(2, 256, dtype=dtype)
    y = tw.icwt(tw.cwt(x.requires_grad_(), "cmor1.5-1.0", scales), "cmor1.5-1.0", scales)
    assert y.dtype == dtype
    close(y, x, error)
    (gradient,) = torch.autograd.grad(y, x, weights)
    close((gradient * x).sum(), (weights * x).sum(), error)


@pytest.mark.parametrize("mode", INVERTIBLE)
@pytest.mark.parametrize("name", ["gaus3", "cgau1", "cmor1.5-1.0"])
def test_the_inverse_of_any_coefficients_is_the_least_squares_solution(name, mode):
    scales = covering(name, 9)
    rows = tw.cwt(torch.eye(9).to(noise()), name, scales, mode=mode)
    w = torch.randn_like(rows[0])
    times = torch.ones(9).to(noise())  # The root of how often a period holds each sample.
    times[1:-1] = math.sqrt(2) if mode == "reflect" else 1
    weights = times / scales.sqrt()[:, None].to(DEVICE)
    matrix, target = (torch.view_as_real(y * weights + 0j).flatten(-3) for y in (rows, w))
    solution = torch.linalg.pinv(matrix.T / times, rtol=1e-8) @ target / times
    close(tw.icwt(w, name, scales, mode=mode), centred(solution), 1e-9)


def test_a_cutoff_keeps_an_edit_from_being_amplified():
    x, scales = torch.cos(torch.arange(512).to(noise()) * math.pi / 8), np.geomspace(8, 32, 17)
    w = tw.cwt(x, "cmor1.5-1.0", scales)
    w[:, 256:] = 0
    y = tw.icwt(w, "cmor1.5-1.0", scales, cutoff=0.01)
    close(y[80:176], x[80:176], 0.02)
    assert y[336:432].abs().max() < 0.02


def test_complex_signals():
    x, scales = noise(2, 31, dtype=torch.complex128), covering("mexh", 31)
    for mode in INVERTIBLE:
        close(tw.icwt(tw.cwt(x, "mexh", scales, mode=mode), "mexh", scales, mode=mode), centred(x))
    scales, spectrum = covering("morse", 31), torch.fft.fft(x)
    spectrum[:, 16:] = 0
    y = tw.icwt(tw.cwt(x, "morse", scales), "morse", scales, real=False)
    close(y, centred(torch.fft.ifft(spectrum)))


@pytest.mark.parametrize("dim", [0, 1, 2, -1, -3])
def test_the_scales_go_just_before_the_dim(dim):
    x, scales = noise(5, 6, 7), covering("morl", 7)
    w, at = tw.cwt(x, "morl", scales, dim=dim), dim % 3
    assert w.shape == (*x.shape[:at], len(scales), *x.shape[at:])
    close(w.select(at, 4), tw.cwt(x.movedim(at, -1), "morl", scales)[..., 4, :].movedim(-1, at))
    close(tw.icwt(w, "morl", scales, dim=dim), x - x.mean(dim, keepdim=True))


@pytest.mark.parametrize("mode", ["periodic", "reflect", "constant"])
@pytest.mark.parametrize("name", ["gaus1", "cmor1.5-1.0"])
def test_tiles_change_neither_values_nor_gradients(name, mode, request):
    x, scales = noise(5, 9, grad=True), torch.tensor([1, 2, 3, 30, 5]).to(noise()).requires_grad_()

    def run(x):
        w = tw.cwt(x, name, scales, mode=mode)
        y = tw.icwt(w * w, name, scales, mode="reflect", cutoff=0.01)
        first = torch.autograd.grad(y.sin().sum(), [x, scales], create_graph=True)
        second = torch.autograd.grad(first[0].square().sum(), [x, scales])
        return w, y, *first, *second, torch.func.vmap(lambda x: tw.cwt(x, name, [1, 2]))(x[None])

    whole = run(x), run(x[:1])
    request.getfixturevalue("small_tiles")
    for ours, right in zip(run(x) + run(x[:1]), whole[0] + whole[1], strict=True):
        close(ours, right, 1e-11)


@pytest.mark.parametrize("name", ["gaus1", "cgau2", "morl", "fbsp3-1-1", "morse"])
def test_gradients_in_the_signal_and_the_scales(name, small_tiles):
    x, scales = noise(2, 8, grad=True), covering(name, 8)[1::4].to(DEVICE).requires_grad_()
    w = tw.cwt(x, name, scales).detach().requires_grad_()
    for function, inputs in [
        (lambda x, s: tw.cwt(x, name, s, mode="antireflect"), (x, scales)),
        (lambda w, s: tw.icwt(w, name, s, mode="symmetric", cutoff=0.01), (w, scales)),
    ]:
        assert torch.autograd.gradcheck(function, inputs, fast_mode=True, check_forward_ad=True)


@pytest.mark.parametrize("grad", [False, True])
def test_memory_stays_near_the_size_of_the_result(grad):
    x = torch.randn(8, 4096, requires_grad=grad)
    with profile(activities=[ProfilerActivity.CPU], profile_memory=True) as run:
        w = tw.cwt(x, "cmor1.5-1.0", np.geomspace(2, 500, 300), mode="symmetric")
    events = [e for e in run.profiler.kineto_results.events() if e.name() == "[memory]"]
    peak = np.cumsum([e.nbytes() for e in sorted(events, key=lambda e: e.start_ns())]).max()
    assert w.nbytes <= peak < 1.4 * w.nbytes


def test_types():
    x = noise(2, 33)
    exact = tw.cwt(x, "mexh", [2, 5])
    for dtype in (torch.float16, torch.bfloat16, torch.float32):
        w = tw.cwt(x.to(dtype), "mexh", [2, 5])
        assert w.dtype == tw.icwt(w, "mexh", [2, 5]).dtype == dtype
        close(w, exact, 4 * torch.finfo(dtype).eps, dtype=dtype)
        assert tw.cwt(x.to(dtype), "morse", 2).dtype == torch.complex64
    pixels = (x * 20 + 100).to(torch.uint8)
    close(tw.cwt(pixels, "mexh", 3), tw.cwt(pixels.double(), "mexh", 3), 1e-5, dtype=torch.float32)


@pytest.mark.parametrize("mode", ["periodic", "reflect"])
def test_an_empty_batch(mode):
    x = noise(3, 0, 20, grad=True)
    w = tw.cwt(x, "morse", [2, 3], mode=mode)
    assert w.shape == (3, 0, 2, 20)
    tw.icwt(w, "morse", [2, 3], mode=mode).sum().backward()
    assert x.grad.shape == x.shape


def test_scales_come_in_any_container():
    x = noise(20)
    expected = tw.cwt(x, "morl", [2.0, 3.0])
    reversed_view, scalars = np.array([3, 2])[::-1], [np.float32(2), np.int64(3)]
    for scales in (range(2, 4), (2, 3), reversed_view, scalars, torch.tensor([2, 3])):
        close(tw.cwt(x, pywt.ContinuousWavelet("morl"), scales=scales), expected)
    for scale in (2, np.float32(2), torch.tensor(2.0)):
        close(tw.cwt(x, "morl", scale, mode="periodization"), expected[:1])


@pytest.mark.parametrize("name", FAMILIES)
def test_extreme_scales_stay_finite(name):
    assert tw.cwt(noise(16, dtype=torch.float32), name, [1e-30, 1e30]).isfinite().all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"scales": [1, 0]}, ValueError, "positive and finite, got 0"),
        ({"scales": np.array([1, np.nan])}, ValueError, "positive and finite, got nan"),
        ({"scales": torch.tensor([-1.0])}, ValueError, "positive and finite, got -1"),
        ({"scales": []}, ValueError, "at least one scale"),
        ({"scales": [[1, 2]]}, ValueError, r"a vector, got the shape \[1, 2\]"),
        ({"scales": None}, TypeError, "scales must be numbers"),
        ({"scales": [torch.ones((), requires_grad=True)]}, TypeError, "or one tensor"),
        ({"scales": [1j]}, TypeError, "real numbers"),
        ({"scales": 1e9, "mode": "zero"}, ValueError, "can be at most"),
        ({"mode": "interval"}, ValueError, "for filter banks"),
        ({"mode": "replicate"}, ValueError, "called 'constant'"),
        ({"dim": (0, 1)}, TypeError, "dim must be an integer"),
        ({"dim": 2}, ValueError, "out of range"),
        ({"x": torch.ones(2, 0)}, ValueError, "no samples"),
    ],
)
def test_wrong_arguments(options, error, message):
    with pytest.raises(error, match=message):
        tw.cwt(**{"x": noise(2, 8), "wavelet": "morl", "scales": 2, **options})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"scales": [1, 2]}, ValueError, r"2 scales, but w of shape \[3, 8\] has 3"),
        ({"mode": "zero"}, ValueError, "no exact inverse"),
        ({"w": torch.ones(3, 8)}, TypeError, "needs its phase"),
        ({"w": torch.ones(8)}, ValueError, "a dim for scales"),
        ({"real": False, "mode": "reflect"}, ValueError, "needs mode 'periodic'"),
        ({"cutoff": 0}, ValueError, "cutoff must be"),
    ],
)
def test_wrong_arguments_of_the_inverse(options, error, message):
    w = noise(3, 8, dtype=torch.complex64)
    with pytest.raises(error, match=message):
        tw.icwt(**{"w": w, "wavelet": "morse", "scales": [1, 2, 3], **options})


@pytest.mark.parametrize("name", ["mexh", "morl", "gaus3", "cgau2", "cmor1.5-1.0", "morse"])
def test_a_tone_is_strongest_at_the_scale_of_its_frequency(name):
    x = torch.cos(2 * math.pi * 50 * torch.arange(1000).to(noise()) / 1000)
    scale = tw.frequency_to_scale(name, 50, sampling_period=1e-3)
    close(tw.scale_to_frequency(name, scale, sampling_period=1e-3), 50.0)
    scales = scale * torch.tensor([0.97, 1, 1.03])
    assert (tw.cwt(x, name, scales).norm(dim=-1).cpu() / scales.sqrt()).argmax() == 1


def test_frequencies_are_those_of_pywavelets_within_its_resolution():
    for name, step in [("morl", 1 / 16), ("mexh", 1 / 16), ("gaus5", 0.1), ("cmor1.5-1.0", 1e-12)]:
        close(tw.scale_to_frequency(name, 1), pywt.scale2frequency(name, 1), step / 2)
    with pytest.raises(ValueError, match="frequencies must be positive"):
        tw.frequency_to_scale("morl", [0, 1])
    with pytest.raises(ValueError, match="sampling_period must be positive"):
        tw.scale_to_frequency("morl", 1, sampling_period=0)


def test_the_cone_of_a_morlet_wavelet_is_its_e_folding_time():
    distance = torch.tensor([0.5, 1.5, 2.5, 1.5, 0.5])
    close(tw.cone_of_influence("cmor2-1", 5), distance / math.sqrt(2), 1e-5)


@pytest.mark.parametrize("name", [*FAMILIES, "morse1-1", "morse20-1000"])
def test_on_the_cone_95_percent_of_the_energy_is_inside(name):
    x = torch.zeros(2**15, dtype=torch.float64)
    x[200] = 1
    power = tw.cwt(x, name, tw.cone_of_influence(name, 401)[200])[0].abs().square()
    close(power[:401].sum() / power.sum(), 0.9545, 3e-3)


def test_scales_that_are_an_input_of_a_graph_break_it_where_they_set_the_margins():
    x, compiled = noise(2, 40), torch.compile(tw.cwt, backend="eager")
    for scales in (torch.tensor([1.0, 2.0]), torch.tensor([1.0, 200.0])):
        close(compiled(x, "morl", scales, mode="zero"), tw.cwt(x, "morl", scales, mode="zero"))
    with pytest.raises(ValueError, match="give them as a list"):
        torch.func.vmap(lambda s: tw.cwt(x, "morl", s, mode="zero"))(torch.ones(3, 2))


def test_a_layer_keeps_fixed_scales_out_of_its_state():
    x, scales = noise(2, 30, 3), covering("morl", 30)
    layer = tw.nn.CWT(pywt.ContinuousWavelet("morl"), scales, dim=1, mode="reflect").half()
    assert not layer.state_dict()
    close(layer(x), tw.cwt(x, "morl", scales, dim=1, mode="reflect"))
    close(layer.inverse(layer(x)), x - x.mean(1, keepdim=True))
    with pytest.raises(TypeError, match=r"must be an nn\.Parameter or fixed"):
        tw.nn.CWT("morl", scales.requires_grad_() * 2)


def test_a_layer_learns_the_scale_of_a_tone():
    x = torch.cos(torch.arange(200).to(noise()) * 2 * math.pi / 10)
    layer = tw.nn.CWT("cmor1.5-1.0", torch.nn.Parameter(torch.tensor([8.0]))).to(DEVICE)
    optimiser = torch.optim.Rprop(layer.parameters(), lr=0.3)
    for _ in range(40):
        optimiser.zero_grad()
        (-layer(x).abs().square().mean() / layer.scales).backward()
        optimiser.step()
    close(layer.state_dict()["scales"], [10.0], 1e-3, dtype=torch.float32)
