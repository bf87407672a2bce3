import numpy as np
import pytest
import pywt
import torch
from torch.autograd import gradcheck, gradgradcheck

import torchwave as tw
from tests.dense import bands_of
from tests.signals import DATA, DEVICE, close, noise, paraunitary, random_bank

pytestmark = pytest.mark.usefixtures("backend")
ORTHOGONAL = [name for name in tw.wavelets() if name.startswith(("db", "sym", "coif", "haar"))]


def matrix(wavelet, size, level=1, **options):
    eye = torch.eye(size, dtype=torch.float64, device=DEVICE)
    return tw.dwt(eye, wavelet, level=level, mode="interval", **options).flatten()


def powers(count, size):
    t = torch.linspace(-1, 1, size, dtype=torch.float64, device=DEVICE)
    return torch.stack([t**power for power in range(count)])


def learnable(*args, **options):
    return tw.nn.HouseholderBank(*args, **options, dtype=torch.float64, device=DEVICE).randomize()


@pytest.mark.parametrize(
    "make",
    [
        lambda: "haar",
        lambda: "db4",
        lambda: "coif2",
        lambda: random_bank(2, 4),
        lambda: random_bank(3, 3),
        lambda: random_bank(5, 2),
        lambda: learnable(4, 12, degree=5),
        lambda: learnable(2, 8, degree=1),
    ],
    ids=range(8),
)
def test_orthogonal_at_every_length(make):
    wavelet = make()
    for size in [*range(1, 42), 67, 101, 128]:
        rows = matrix(wavelet, size, level=3)
        close(rows @ rows.T, torch.eye(size).double(), 1e-13)
        x = noise(2, size)
        close(tw.idwt(tw.dwt(x, wavelet, level=3, mode="interval"), wavelet), x, 1e-13)


@pytest.mark.parametrize("name", ORTHOGONAL)
def test_every_orthogonal_wavelet(name):
    x = torch.cat([noise(1, 701), powers(1 if name in ("haar", "db1") else 2, 701)])
    c = tw.dwt(x, name, level=3, mode="interval")
    close(c.flatten().norm(dim=1), x.norm(dim=1), 1e-13)
    close(tw.idwt(c, name), x, 1e-13)
    assert max(band[1:].abs().max() for band in bands_of(c)[1:]) < 1e-12


@pytest.mark.parametrize(
    ("moments", "expected"),
    [
        (0, [1.0259849947, -0.0346751771, 3.7250025969, 0, 6.5534297217, 0, 9.0621778265]),
        (1, [1.0217804828, -0.2270366529, 3.7193965811, 0, 6.5534297217, 0, 9.0621778265]),
        (2, [1.0128596605, 0, 3.7147451528, 0, 6.5518638794, 0, 9.0690607818]),
    ],
)
def test_a_ramp_gives_the_values_of_an_independent_computation(moments, expected):
    x = torch.arange(1.0, 8, dtype=torch.float64, device=DEVICE)
    c = tw.dwt(x, "db2", level=1, mode="interval", edge_moments=moments)
    close(c.flatten(), np.array(expected[0::2] + expected[1::2]), 1e-10)
    close(tw.idwt(c, "db2"), x)


def test_haar_is_itself_wherever_its_blocks_fit():
    for size, level in ((16, 4), (96, 5), (4096, 6)):
        x = noise(size)
        expected = pywt.wavedec(x.cpu().numpy(), "haar", level=level)
        close(tw.dwt(x, "haar", level=level, mode="interval").flatten(), np.concatenate(expected))


def test_stored_coefficients_still_invert():
    stored = torch.load(DATA / "interval_format_1.pt", weights_only=True)
    assert len(stored["coefficients"]) > len(ORTHOGONAL)
    for name, c in stored["coefficients"].items():
        wavelet = tw.FilterBank(stored["taps"][name]) if name in stored["taps"] else name
        close(tw.idwt(c.to(DEVICE), wavelet), stored["signal"], 1e-10)


@pytest.mark.parametrize(("name", "centring"), [("db2", 0), ("sym4", 0), ("db4", 1), ("db8", 2)])
def test_the_interior_is_periodization_recentred_and_nothing_wraps(name, centring):
    x = noise(200)
    ours, (low, high) = (
        tw.dwt(x, name, level=1, mode="interval"),
        pywt.dwt(x.cpu().numpy(), name, "periodization"),
    )
    close(ours.approx[20:80], low[20 + centring : 80 + centring], 1e-10)
    close(ours.details[0][0][20:80], high[20 - centring : 80 - centring], 1e-10)
    rows = matrix(name, 200)
    assert not rows[:50, 50:100].any()
    assert not rows[150:, :50].any()


@pytest.mark.parametrize("size", [29, 64, 257, 4097, 100_003])
def test_polynomials_leave_no_detail_at_any_level(size):
    cases = [
        ("db4", 2, 2),
        ("db8", 4, 4),
        (tw.design.regular_mband(3, 3), 3, 3),
        (learnable(4, 12), 1, 2),
    ]
    for wavelet, degrees, moments in cases:
        level = 2 if size < 100 else 4
        if size < 100 and degrees > 2:
            level = 1
        c = tw.dwt(
            powers(degrees, size), wavelet, level=level, mode="interval", edge_moments=moments
        )
        assert max(band.abs().max() for band in bands_of(c)[1:] if band.numel()) < 1e-11


def test_an_image_has_as_many_coefficients_as_pixels():
    x = noise(11, 7)
    c = tw.dwt(x, "db2", level=1, dim=(0, 1), mode="interval")
    assert [band.shape for band in bands_of(c)] == [(6, 4), (5, 4), (6, 3), (5, 3)]
    close(tw.idwt(tw.Coefficients(c.approx, c.details, mode="interval"), "db2"), x)


@pytest.mark.parametrize("shape", [(2, 37, 50), (1, 611, 530), (1, 40_001, 5), (2, 9, 30, 31)])
def test_several_dims_are_one_dim_after_another(shape, threads):
    x, dims = noise(*shape), tuple(range(1, len(shape)))
    for wavelet in ("db6", random_bank(3, 2), "bior4.4"):
        c = tw.dwt(x, wavelet, level=1, dim=dims, mode="interval")
        last = x
        for dim in dims:
            last = tw.dwt(last, wavelet, level=1, dim=dim, mode="interval").details[0][-1]
        close(c.details[0][-1], last)
        close(tw.idwt(tw.dwt(x, wavelet, level=3, dim=dims, mode="interval"), wavelet), x)


def test_per_channel_banks():
    x, bank = noise(2, 3, 45), random_bank(3, 3, channels=3)
    c = tw.dwt(x, bank, level=2, mode="interval")
    for i, taps in enumerate(bank.analysis):
        close(
            c.flatten()[:, i],
            tw.dwt(x[:, i], tw.FilterBank(taps), level=2, mode="interval").flatten(),
        )


@pytest.mark.parametrize("size", [5, 24, 61])
@pytest.mark.parametrize("shape", [(2, 8), (3, 6)])
def test_derivatives_in_the_angles(shape, size):
    layer = tw.nn.DWT(
        tw.nn.HouseholderBank(*shape, 2, dtype=torch.float64, device=DEVICE),
        level=2,
        mode="interval",
    )
    angles = (
        layer.wavelet.angles.detach() + noise(*layer.wavelet.angles.shape) / 9
    ).requires_grad_()

    def forward(x, angles):
        return torch.func.functional_call(layer, {"wavelet.angles": angles}, x).flatten()

    inputs = noise(1, 2, size, grad=True), angles
    assert gradcheck(
        forward, inputs, fast_mode=True, check_forward_ad=True, check_batched_grad=True
    )
    assert gradgradcheck(forward, inputs, fast_mode=True)


def test_a_lowpass_that_vanishes_on_a_short_signal():
    bank = tw.nn.LatticeBank(4, dtype=torch.float64, device=DEVICE)
    bank.angles.data.copy_(torch.tensor([0.5, -0.25], dtype=torch.float64) * torch.pi)
    rows = matrix(bank, 2)
    close(rows @ rows.T, torch.eye(2).double())
    assert torch.autograd.grad(rows.sum(), bank.angles)[0].isfinite().all()


@pytest.mark.parametrize(
    "name", [name for name in tw.wavelets() if "bio" in name and name[4:] != "1.1"]
)
def test_symmetric_banks_mirror_the_signal(name):
    bank = tw.wavelet(name)
    whole, offset = int(name[4]) % 2 == 0 or name[4:] == "5.5", bank.length // 2 - 1
    for size in (1, 2, 3, 8, 13, 64, 75):
        x = noise(size)
        padded = np.pad(x.cpu().numpy(), (offset, bank.length), "reflect" if whole else "symmetric")
        low, high = (np.correlate(padded, taps)[::2] for taps in bank.analysis.numpy())
        c = tw.dwt(x, name, level=1, mode="interval")
        close(c.flatten(), np.r_[low[: (size + 1) // 2], high[: size // 2]])
        c = tw.dwt(x, name, level=3, mode="interval")
        close(tw.idwt(c, name), x)
        close(tw.dwt_adjoint(c, name), matrix(name, size, 3) @ c.flatten())


def test_symmetric_filters_may_be_aligned_otherwise():
    analysis = [[0, -1 / 8, 1 / 4, 3 / 4, 1 / 4, -1 / 8], [0, -1 / 2, 1, -1 / 2, 0, 0]]
    synthesis = [[0, 0, 1 / 2, 1, 1 / 2, 0], [-1 / 8, -1 / 4, 3 / 4, -1 / 4, -1 / 8, 0]]
    bank, x = tw.FilterBank(analysis, synthesis), noise(37)
    c = tw.dwt(x, bank, level=1, mode="interval")
    close(c.details[0][0], x[1::2] - (x[:-1:2] + x[2::2]) / 2)
    close(tw.idwt(c, bank), x)


def test_what_it_cannot_serve_is_refused_with_an_alternative():
    mixed = noise(2, 2).cpu()
    banks = [
        (random_bank(3, 2, stride=2), "oversampled"),
        (tw.FilterBank(mixed, mixed.inverse().T), "neither"),
        ("dmey", "defect is 2e-03"),
        (tw.FilterBank(paraunitary(2, 2).requires_grad_()), "LatticeBank"),
    ]
    for bank, words in banks:
        with pytest.raises(ValueError, match=f"{words}.*periodization"):
            tw.dwt(noise(16), bank, mode="interval")


def test_taps_changed_in_place_leave_their_stages_behind():
    bank, x = tw.FilterBank.load(DATA / "staged_bank_format_1.json"), noise(50)
    bank.analysis.copy_(tw.wavelet("db4").analysis)
    close(tw.dwt(x, bank, mode="interval").flatten(), tw.dwt(x, "db4", mode="interval").flatten())


def test_shuffles_at_odd_sizes():
    x = noise(2, 3, 11, 8)
    y = tw.nn.WaveletUnshuffle("db4", mode="interval")(x)
    assert y.shape == (2, 12, 6, 4)
    close(y.norm(), x.norm())
    close(tw.nn.WaveletShuffle("db4", mode="interval")(y, (11, 8)), x)
