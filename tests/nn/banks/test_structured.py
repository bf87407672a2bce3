"""The structured families: their rules hold at any angles, and they match published banks."""

import copy
import functools
import io
import json
import math

import numpy as np
import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck

import torchwave as tw
from tests.signals import DATA, DEVICE, close, noise, random_bank

EXACT = {"dtype": torch.float64, "device": DEVICE}
Cosine = tw.nn.CosineModulatedBank
CosineSine = tw.nn.LinearPhaseModulatedBank
Linear = tw.nn.LinearPhaseBank
Paired = tw.nn.PairedBank
FAMILIES = {
    "cosine": functools.partial(Cosine, 8, 32),
    "cosine, odd": functools.partial(Cosine, 5, 30, channels=2),
    "cosine, type 2": functools.partial(Cosine, 6, 36, kind=2),
    "cosine, odd, type 2": functools.partial(Cosine, 3, 12, kind=2),
    "mdct": functools.partial(Cosine, 4, 8, vanishing_moments=0),
    "linear": functools.partial(Linear, 4, 16),
    "linear, free": functools.partial(Linear, 6, 18, channels=2, vanishing_moments=0),
    "linear, shift": functools.partial(Linear, 6, 24, pairs="shift"),
    "linear, conjugate": functools.partial(Linear, 8, 24, pairs="conjugate", inner_degree=2),
    "shift": functools.partial(Paired, 6, 18, channels=2, inner_degree=(2, 3)),
    "conjugate": functools.partial(Paired, 6, 18, pairs="conjugate"),
    "conjugate, free": functools.partial(Paired, 4, 16, 2, pairs="conjugate", vanishing_moments=0),
    "cosine and sine": functools.partial(CosineSine, 8, 32),
    "cosine and sine, odd": functools.partial(CosineSine, 6, 18, channels=2),
    "cosine and sine, type 2": functools.partial(CosineSine, 8, 24, kind=2, vanishing_moments=0),
    "cosine and sine, odd, type 2": functools.partial(
        CosineSine, 10, 40, kind=2, vanishing_moments=0
    ),
}
families = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
PUBLISHED = json.loads((DATA / "published_modulated.json").read_text())


def taps_of(bank):
    return tw.wavelet(bank).analysis.detach().cpu()


def without_stages(bank):
    return tw.FilterBank(taps_of(bank))


def same_family_from(bank, source, **options):
    """Call ``from_bank`` of the family that ``bank`` belongs to."""
    pairs = {"pairs": bank.pairs} if isinstance(bank, Linear) else {}
    return type(bank).from_bank(source, **pairs, **options, **EXACT)


def modulated_taps(bank, window):
    """The taps by their definition, for one channel."""
    size = bank.bands if isinstance(bank, Cosine) else bank.bands // 2
    prototype = window * math.sqrt(2 / size)
    phase = len(window) - size - bank.kind
    t = np.pi / size * (np.arange(bank.length) - phase / 2)

    symmetric_part = prototype[: len(prototype) + 1 - bank.kind]
    close(symmetric_part, symmetric_part[::-1].copy())
    if isinstance(bank, Cosine):
        return np.array([prototype * np.cos((b + 0.5) * t) for b in range(size)])

    early = np.pad(prototype, (0, 2 * size))
    late = np.pad(prototype, size)
    rows = [row for i in range(1, size) for row in (early * np.cos(i * t), late * np.sin(i * t))]
    top = late * np.sin(size * t) if phase % 2 else early * np.cos(size * t)
    return np.array([early / 2**0.5, *rows, top / 2**0.5])


def check_structure(bank):
    """Assert that each channel is orthogonal, and obeys every rule of its family."""
    channels = taps_of(bank).reshape(-1, bank.bands, bank.length).numpy()
    for channel, taps in enumerate(channels):
        check_orthogonal(taps)
        if bank.vanishing_moments:
            close(taps.sum(1), np.eye(bank.bands)[0] * bank.bands**0.5, 1e-13)

        if isinstance(bank, (Cosine, CosineSine)):
            windows = bank.window().detach().cpu().reshape(len(channels), -1)
            close(taps, modulated_taps(bank, windows[channel].numpy()), 1e-13)
        elif bank.pairs:
            check_pairs(taps, bank.pairs)

        if isinstance(bank, Linear):
            close(taps[:, ::-1].copy(), taps * (-1) ** np.arange(bank.bands)[:, None], 1e-13)


def check_orthogonal(taps):
    """Assert that the filters, moved by every whole number of blocks, are orthonormal."""
    bands, length = taps.shape
    moves = range(0, length, bands)
    rows = np.concatenate([np.pad(taps, ((0, 0), (move, length - move))) for move in moves])
    close(rows @ rows.T, np.eye(length), 1e-13)


def check_pairs(taps, pairs):
    bands, length = taps.shape
    lower = taps[: bands // 2]
    if pairs == "conjugate":
        lower = lower[:, ::-1]
    upper = taps[::-1][: bands // 2]
    close(upper.copy(), lower * (-1) ** np.arange(length), 1e-13)


@families
@pytest.mark.parametrize("dtype", [torch.float64, torch.bfloat16])
def test_any_angles_keep_the_structure(family, dtype):
    bank = family(dtype=dtype, device=DEVICE)
    check_structure(bank)
    check_structure(bank.randomize())
    bank.angles.data *= 1000
    check_structure(bank)


@families
def test_it_keeps_its_structure_while_it_learns(family):
    bank = family(**EXACT).randomize()
    x = noise(2, 2, 70).cumsum(-1)
    before = taps_of(bank)

    optimiser = torch.optim.Adam(bank.parameters(), lr=0.1)
    for _ in range(3):
        optimiser.zero_grad()
        tw.dwt(x, bank, level=1).flatten().abs().mean().backward()
        optimiser.step()

    assert (taps_of(bank) - before).abs().max() > 1e-2
    check_structure(bank)


@families
def test_a_new_banks_bands_rise_in_frequency(family):
    default_degree = {"inner_degree": None} if "inner_degree" in family.keywords else {}
    taps = taps_of(family(**EXACT, **default_degree))

    power = torch.fft.rfft(taps, 512).abs().square()
    centres = power @ torch.linspace(0, taps.shape[-2], 257).double() / power.sum(-1)
    assert (centres - torch.arange(taps.shape[-2]) - 0.5).abs().max() < 1.1


@families
def test_mode_interval_is_orthogonal_and_has_the_taps_inside(family):
    bank = family(**EXACT).randomize()
    size = bank.bands
    taps = taps_of(bank).reshape(-1, size, bank.length)[0]

    for count in (size - 1, bank.length + 1, 4 * bank.length + 3):
        x = torch.eye(count, **EXACT)[:, None].expand(-1, bank.channels or 1, -1)
        c = tw.dwt(x, bank, level=1, mode="interval", edge_moments=0)
        close(c.flatten()[:, 0] @ c.flatten()[:, 0].T, torch.eye(count).double())

    # In the longest signal, a block away from the edges has the plain taps, offset by the degree.
    degree = round((taps.square() * (torch.arange(bank.length) // size)).sum().item())
    block = bank.length // size + 1
    rows = torch.stack([band[:, 0, block] for band in (c.approx, *c.details[0])])
    close(rows[:, block * size - degree :][:, : bank.length], taps)


@pytest.mark.parametrize(("bands", "overlap"), [(4, 1), (8, 2), (5, 3)])
def test_a_new_cosine_bank_is_as_selective_at_the_ends_of_an_interval(bands, overlap):
    """The first block is the DCT of the signal's own samples, folded at its inner border only."""
    bank = Cosine(bands, 2 * bands * overlap, **EXACT)
    x = torch.eye(12 * bands, **EXACT)
    c = tw.dwt(x, bank, level=1, mode="interval", edge_moments=0)
    rows = torch.stack([band[: bands // 2, 0] for band in (c.approx, *c.details[0])])

    t = torch.arange(bands // 2).double() + (0.5 if bands % 2 == 0 else 0)
    dct = torch.cos(math.pi / bands * (torch.arange(bands).double()[:, None] + 0.5) * t)
    close(rows, dct * torch.where(t == 0, 1, 2).double().div(bands).sqrt())


@families
def test_derivatives_of_the_taps(family):
    bank = family(**EXACT).randomize()

    def taps(angles):
        return torch.func.functional_call(bank, {"angles": angles}, ()).analysis

    assert gradcheck(taps, bank.angles, fast_mode=True)
    assert gradgradcheck(taps, bank.angles, fast_mode=True)


@pytest.mark.parametrize(
    ("family", "general", "wavelet"),
    [
        (functools.partial(Cosine, 6, 36), 3 * 3, 3 * 2),
        (functools.partial(Cosine, 6, 24, kind=2), 2 * 2, 2),
        (functools.partial(Linear, 8, 24), 4 * 6, 3 * 6 + 3),
        (functools.partial(Linear, 6, 18, pairs="shift", inner_degree=2), 2 * 2 + 3, 2 * 2 + 1),
        (functools.partial(Paired, 6, 18, inner_degree=2), 2 * 4 + 6, 2 * 4 + 2),
        (functools.partial(Paired, 6, 18, pairs="conjugate"), 9 + 2 * 6, 4 + 2 * 6),
        (functools.partial(CosineSine, 8, 32), 2 * 3, 2 * 2),
    ],
    ids=range(7),
)
def test_the_family_has_its_full_dimension(family, general, wavelet):
    for moments, free in enumerate([general, wavelet]):
        bank = family(vanishing_moments=moments, **EXACT).randomize()
        slopes = torch.func.jacrev(
            lambda a, bank=bank: torch.func.functional_call(bank, {"angles": a}, ()).analysis
        )
        assert torch.linalg.matrix_rank(slopes(bank.angles).flatten(0, 1), atol=1e-9) == free


@pytest.mark.parametrize("table", PUBLISHED, ids=lambda table: table["source"][-6:])
def test_the_published_modulated_banks(table):
    taps = np.array(table["taps"])
    tolerance = table["tolerance"]
    bank = Cosine(*taps.shape, kind=table["kind"], **EXACT)
    close(taps_of(bank), taps, tolerance)
    close(Cosine.from_bank(tw.FilterBank(taps), **EXACT).angles, bank.angles, tolerance)

    if table["kind"] == 2:
        close(bank.angles, np.array(table["angles"]), tolerance)
        close(bank.window() * (2 / bank.bands) ** 0.5, np.array(table["prototype"]), tolerance)
    else:
        blocks = bank().polyphase()
        delayed = np.array(table["delayed"])
        close(blocks.sum(0), np.array(table["at one"]), tolerance)
        close(blocks[1] @ blocks[1].T, delayed.T @ delayed, tolerance)


def test_the_mdct_of_a_kaiser_bessel_derived_window():
    kaiser = np.kaiser(17, 4 * np.pi).cumsum()
    window = np.sqrt(np.r_[kaiser[:16], kaiser[15::-1]] / kaiser[16])
    n, k = np.arange(32), np.arange(16)[:, None]
    customary = window * np.cos(np.pi / 16 * (n + 0.5 + 8) * (k + 0.5)) / 8**0.5

    bank = Cosine.from_window(window, **EXACT)
    close(bank.window(), window, 1e-14)
    close(-taps_of(bank).flip(1), customary, 1e-14)

    longer = Cosine(4, 24, channels=2, kind=2, **EXACT).randomize()
    close(taps_of(Cosine.from_window(longer.window(), bands=4, kind=2, **EXACT)), taps_of(longer))


def test_from_banks_that_are_known_otherwise():
    """Malvar's lapped orthogonal transform, before its last rotation; and two-band wavelets."""
    dct = taps_of(tw.design.regular_mband(8, 1))
    half = (dct[0::2] - dct[1::2]) / 2
    lapped = torch.stack([torch.cat([half, s * half.flip(1)], 1) for s in (1, -1)], 1).flatten(0, 1)
    close(taps_of(Linear.from_bank(tw.FilterBank(lapped), **EXACT)), lapped, 1e-14)

    close(taps_of(Linear(8, 8, **EXACT)), dct, 1e-14)
    close(taps_of(Linear.from_bank("haar", **EXACT)), taps_of("haar"), 1e-14)
    for name in ("haar", "db2", "sym6", "coif2"):
        close(taps_of(Paired.from_bank(name, **EXACT)), taps_of(name), 1e-13)


@families
def test_from_taps_alone_rounded_or_into_a_longer_bank(family):
    bank = family(**EXACT).randomize()
    bank.sign[..., 1:] *= -1
    taps = taps_of(bank)
    close(taps_of(same_family_from(bank, tw.FilterBank(taps))), taps)
    close(taps_of(same_family_from(bank, tw.FilterBank(taps.float()))), taps, 1e-6)

    extra = 4 * bank.bands
    longer = same_family_from(bank, bank, length=bank.length + extra)
    close(taps_of(longer), torch.nn.functional.pad(taps, (extra // 2, extra // 2)))


@families
def test_stages_survive_files_copies_and_from_bank(family, tmp_path):
    bank = family(**EXACT).randomize()
    x = noise(2, 2, 61)
    with torch.no_grad():
        fixed = bank()
        c = tw.dwt(x, bank, level=2, mode="interval")

    fixed.save(tmp_path / "bank.json")
    loaded = tw.FilterBank.load(tmp_path / "bank.json")
    file = io.BytesIO()
    torch.save(fixed, file)
    fresh = family(**EXACT)
    fresh.load_state_dict(bank.state_dict())

    bank.randomize()  # No twin may follow the module.
    file.seek(0)
    pickled = torch.load(file, weights_only=True)
    for twin in (
        fixed,
        copy.deepcopy(fixed),
        pickled,
        loaded,
        fresh,
        same_family_from(bank, loaded),
    ):
        close(tw.idwt(c, twin), x)


@pytest.mark.parametrize("name", FAMILIES)
def test_stored_states_of_format_1_open(name):
    stored = torch.load(DATA / "structured_format_1.pt", weights_only=True)
    bank = FAMILIES[name](**EXACT)
    bank.load_state_dict(stored[name]["state"])
    found = tw.dwt(stored["signal"].to(DEVICE), bank, level=1, mode="interval")
    close(found.flatten(), stored[name]["coefficients"])

    with pytest.raises(ValueError, match="format 2"):
        bank.load_state_dict({**stored[name]["state"], "format": torch.tensor(2)})


@families
def test_built_on_the_meta_device(family):
    bank = family(**EXACT).randomize()
    with torch.device("meta"):
        empty = family()
    assert empty().analysis.is_meta
    empty.load_state_dict(bank.state_dict(), assign=True)
    assert torch.equal(empty().analysis, bank().analysis)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Cosine(8, 24), "multiple of twice the bands, 16"),
        (lambda: Cosine(1, 2), "bands must be from 2"),
        (lambda: Cosine(kind=3), "kind must be from 1 to 2"),
        (lambda: Cosine(vanishing_moments=2), "vanishing_moments must be from 0 to 1"),
        (lambda: Cosine.from_bank("db4"), "not of this family.*off by"),
        (lambda: Cosine.from_bank("bior4.4"), "not orthogonal"),
        (lambda: Cosine.from_window(torch.hann_window(16)), "does not make 8 bands orthogonal"),
        (lambda: Cosine.from_window([0.6, 0.8, 0.8, 0.6], vanishing_moments=1), "not a wavelet"),
        (lambda: Cosine.from_window(torch.ones(())), "window must have shape"),
        (
            lambda: Cosine.from_bank(tw.nn.HouseholderBank.from_bank(without_stages(Cosine()))),
            "stages",
        ),
        (lambda: tw.nn.LatticeBank.from_bank(Cosine(2, 8)), "stages"),
        (lambda: CosineSine(8, 32, kind=2), "kind=2 cannot be a wavelet bank"),
        (lambda: CosineSine(8, 8), "length must be from 16"),
        (lambda: Linear(5, 15), "bands must be even"),
        (lambda: Linear(4, 10), "multiple of the bands"),
        (lambda: Linear(inner_degree=1), "inner_degree must be None"),
        (lambda: Linear.from_bank("db2"), "even bands are symmetric"),
        (lambda: Linear.from_bank(random_bank(4, 2, stride=2)), "as many bands as its stride"),
        (lambda: Paired(pairs="conjugated"), "did you mean 'conjugate'"),
        (lambda: Paired(2, 8), "bands must be from 4"),
        (lambda: Paired(4, 8, inner_degree=3), "inner_degree must be from 0 to 2"),
        (lambda: Paired.from_bank("db2", length=6), "multiple of 4"),
        (lambda: Paired.from_bank(random_bank(4, 3)), "not of this family"),
    ],
    ids=range(23),
)
def test_what_cannot_be_is_refused(make, words):
    with pytest.raises(ValueError, match=words):
        make()
