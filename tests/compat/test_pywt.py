"""The same random calls through PyWavelets and through its adapter."""

import inspect
import pickle
import sys

import numpy as np
import pytest
import pywt as theirs
import skimage
import torch
from skimage.restoration import denoise_wavelet, estimate_sigma
from torch.utils._pytree import tree_leaves, tree_map

import torchwave as tw
from tests.compat.twins import Draws, agree, calling, same, trials
from tests.signals import DEVICE, PYWT_MODES, noise, python
from torchwave.compat import pywt as ours

TRIALS = 150
TYPES = ["float64"] * 5 + [
    "float32",
    "float16",
    "int16",
    "uint8",
    "bool",
    "complex64",
    "complex128",
]
COUNTS = {"": 1, "2": 2, "n": None}


def wavelet(d):
    names = "haar", "db2", "DB3", "sym4", "coif1", "bior2.2", "rbio3.1"
    return d.one(*names, bad=["db0", "morl", "bior44"])


def mode(d):
    return d.one(*PYWT_MODES, "per", "sym", 3, bad=["edge", 9, "interval"])


def signal(d, suffix, sizes=None):
    """Data in any type and layout, and the keyword for its axes."""
    count = COUNTS[suffix] or d.size(1, 3)
    ndim = count + d.one(0, 0, 1, bad=[-1] if count > 1 else ())
    shape = [d.one(*sizes) if sizes else d.size(4, 40 // count) for _ in range(ndim)]
    x = d.values(shape, d.one(*TYPES, "longdouble", ">f8"))
    read_only = (
        x if x.dtype.kind == "c" or ndim == 1 else np.broadcast_to(x, x.shape)
    )  # Or else they fail.
    x = d.one(x, x, x[::-1], np.asfortranarray(x), read_only)
    axes = d.one(d.axes(ndim, count), bad=[(7,) * count, (0,) * count])
    return x, d.one({}, {"axis": axes[0]} if suffix == "" else {"axes": axes})


def each_axis(d, draw, x, axes, suffix):
    count = len(axes["axes"]) if "axes" in axes else COUNTS[suffix] or x.ndim
    return tuple(draw(d) for _ in range(count)) if suffix and d.one(0, 0, 1) else draw(d)


def problem(d, suffix):
    x, axes = signal(d, suffix)
    return x, *[each_axis(d, draw, x, axes, suffix) for draw in (wavelet, mode)], axes


def scrambled(c, seed):
    """Bands that are no signal's, so that more than the round trip is compared."""
    rng = np.random.default_rng(seed)
    return tree_map(lambda x: (x + rng.standard_normal(x.shape)).astype(x.dtype), c)


def test_it_has_every_public_name_with_the_same_arguments():
    assert set(ours.__all__) == set(theirs.__all__) - {"data"}
    for name in set(ours.__all__) - {"Modes", "Wavelet", "ContinuousWavelet"}:
        found, expected = (
            [(p.name, p.default, p.kind) for p in inspect.signature(f).parameters.values()]
            for f in (getattr(ours, name), getattr(theirs, name))
        )
        assert found == expected, name


@pytest.mark.parametrize("suffix", COUNTS)
def test_one_level(suffix):
    def draw(d):
        x, name, border, axes = problem(d, suffix)
        dropped = d.one(None, 0, 1)
        if not all(-x.ndim <= axis < x.ndim for axis in axes.get("axes", ())):
            with pytest.raises(np.exceptions.AxisError):
                getattr(ours, f"dwt{suffix}")(x, name, border, **axes)
            return draw(d)  # Theirs would write out of bounds.

        def program(pywt):
            c = getattr(pywt, f"dwt{suffix}")(x, name, border, **axes)
            given = scrambled(c, 0)
            if dropped is not None and suffix == "n":
                given[sorted(given)[dropped]] = None
            elif dropped is not None:
                given = (None, given[1]) if dropped or suffix else (given[0], None)
            bands = given if suffix == "" else [given]
            return c, getattr(pywt, f"idwt{suffix}")(*bands, name, border, **axes)

        return program

    trials(TRIALS, draw, theirs, ours)


@pytest.mark.parametrize("suffix", COUNTS)
def test_many_levels(suffix):
    def draw(d):
        x, name, border, axes = problem(d, suffix)
        level, damage = d.one(None, 0, 1, 2, 2, bad=[-1]), d.one(0, 0, 1, 2, bad=[3, 4])

        def program(pywt):
            c = getattr(pywt, f"wavedec{suffix}")(x, name, border, level, **axes)
            given = scrambled(c, 0)
            if damage == 1 and len(c) > 1:
                given[0] = None
            elif damage == 2 and len(c) > 1 and suffix == "n":
                if len(given[-1]) > 1:
                    given[-1].popitem()
            elif damage == 2 and len(c) > 1:
                given[-1] = (None, *given[-1][1:]) if suffix else None
            elif damage == 3:
                given = []
            elif damage == 4 and len(c) > 1:
                given[0] = np.pad(given[0], 2)
            return c, getattr(pywt, f"waverec{suffix}")(given, name, border, **axes)

        return program

    trials(TRIALS, draw, theirs, ours)


@pytest.mark.parametrize("suffix", COUNTS)
def test_stationary(suffix):
    def draw(d):
        x, axes = signal(d, suffix, [8] * 12 + [16, 12, 7])
        name, level = each_axis(d, wavelet, x, axes, suffix), d.one(1, 1, 2, 3, bad=[-1, 5])
        level = d.one(level, None) if suffix == "" else level
        start, trimmed, norm = d.one(0, 0, 0, 1, bad=[-1]), d.one(False, True), d.one(False, True)

        def program(pywt):
            options = {"norm": norm, **axes}
            c = getattr(pywt, f"swt{suffix}")(x, name, level, start, trim_approx=trimmed, **options)
            return c, level == -1 or getattr(pywt, f"iswt{suffix}")(
                scrambled(c, 0), name, **options
            )

        return program

    trials(TRIALS, draw, theirs, ours)


@pytest.mark.parametrize("suffix", COUNTS)
def test_multiresolution(suffix):
    def draw(d):
        transform = d.one(f"swt{suffix}", f"dwt{suffix}", bad=["fft"])
        x, axes = signal(d, suffix, [8] if "swt" in transform else [8, 9, 11])
        border = mode(d) if "dwt" in transform else d.one("periodization", bad=["zero"])
        name, level = wavelet(d), d.one(None, 1, 2) if x.ndim < 3 else 1

        def program(pywt):
            options = {"transform": transform, "mode": border, **axes}
            parts = getattr(pywt, f"mra{suffix}")(x * 1.0, name, level, **options)
            return parts, getattr(pywt, f"imra{suffix}")(tree_map(np.copy, parts))  # Theirs writes.

        return program

    trials(60, draw, theirs, ours)


def test_fully_separable():
    def draw(d):
        x, name, border, axes = problem(d, "n")
        levels = each_axis(d, lambda d: d.one(0, 1, 2), x, axes, "n")

        def program(pywt):
            r = pywt.fswavedecn(x * 1.0, name, border, levels, **axes)
            facts = r.levels, r.ndim, r.ndim_transform, r.wavelet_names, r.modes, r.coeff_slices
            r.approx = 2 * r.approx
            for key in r.detail_keys()[::2]:
                r[key] = -r[key]
            return facts, r.coeffs, r.detail_keys(), pywt.fswaverecn(r)

        return program

    trials(TRIALS, draw, theirs, ours)


@pytest.mark.parametrize("suffix", COUNTS)
def test_packing_and_sizes(suffix):
    def draw(d):
        x, name, border, axes = problem(d, suffix)
        name = name[0] if isinstance(name, tuple) else name
        level, padding = d.one(0, 1, 2), d.one(0, np.nan, bad=[None])
        given = [axes["axis"]] if "axis" in axes else axes.get("axes")
        x = x if suffix or x.ndim == 1 else x[0]  # They pack no batch of vectors.
        layout = d.one(f"wavedec{suffix}", "wavedecn", bad=["dwt"])

        def program(pywt):
            c = getattr(pywt, f"wavedec{suffix}")(x * 1.0, name, border, level, **axes)
            packed, flat = pywt.coeffs_to_array(c, padding, given), pywt.ravel_coeffs(c, given)
            shapes = pywt.wavedecn_shapes(x.shape, name, border, level, given)
            sizes = shapes, pywt.wavedecn_size(shapes), pywt.dwtn_max_level(x.shape, name, given)
            back = pywt.array_to_coeffs(*packed, layout), pywt.unravel_coeffs(*flat, layout)
            return packed, flat, sizes, tree_map(np.asarray, [sorted_keys(c) for c in back])

        return program

    trials(TRIALS, draw, theirs, ours)


def sorted_keys(c):
    return [dict(sorted(level.items())) if isinstance(level, dict) else level for level in c]


def small_calls(d):
    x, n = d.values(d.size(3, 20), d.one(*TYPES)), d.one(d.size(1, 70), bad=[0, -1])
    part, level = d.one("a", "d", bad=["x"]), d.one(1, 2, bad=[0])
    grid = d.values(
        [d.size(2, 5)] * d.size(1, 2), d.one("float64", "float32", "int64", "complex128")
    )
    widths = d.one(2, (0, 3), 11, [(1, 2)] * grid.ndim, bad=[-1, [(1, 2)] * 3])
    rule = d.one("soft", "hard", "garrote", "garotte", "greater", "less", bad=["firm"])
    data = d.values((3, 4), d.one("float64", "float32", "int64", "complex128")).round()
    data[data == 0] = data[-1, 0] = 9  # Their firm rule fails if only row 0 has a large value.
    return {
        "downcoef": (part, x, wavelet(d), d.one(*PYWT_MODES), level),
        "upcoef": (part, x, wavelet(d), level, d.one(0, 5, 6, 500)),
        "dwt_coeff_len": (n, d.one(2, 5, 8, bad=[0]), mode(d)),
        "dwt_max_level": (n, d.one(2, 4, 7.0, "sym5", bad=[1, 2.5, "x"])),
        "swt_max_level": (n,),
        "pad": (grid, widths, d.one(*PYWT_MODES, bad=["x"])),
        "threshold": (data, d.one(2, 3.5, np.float64(1), np.arange(1.0, 5)), rule, d.one(0, 7)),
        "threshold_firm": (data, d.one(1, 2.5, bad=[-1]), d.one(3, 6.5, bad=[0.5])),
        "qmf": (d.one(x.real * 1.0, [1, 2, 3]),),
        "orthogonal_filter_bank": (d.values(d.one(2, 4, 6, bad=[3])),),
        "orthfilt": (d.values(4).tolist(),),
        "families": (d.one(True, False),),
        "wavelist": (
            d.one(None, None, *theirs.families(), bad=["x"]),
            d.one("all", "discrete", "continuous", bad=["x"]),
        ),
        "centrfrq": (any_name(d),),
        "central_frequency": (any_name(d), d.one(6, 8, 10)),
        "scale2frequency": (any_name(d), d.one(2, np.array([1.5, 3]))),
        "scal2frq": (any_name(d), 3),
        "frequency2scale": (any_name(d), 0.1),
        "integrate_wavelet": (any_name(d), d.one(5, 8)),
        "intwave": (any_name(d),),
    }


def continuous(d):
    names = "morl", "mexh", "gaus1", "gaus6", "cgau3", "cmor1.5-1.1", "shan0.7-1.2", "fbsp2-1.1-1.5"
    return d.one(*names, "cmor", "shan", "fbsp", bad=["gaus9", "cmor1", "fbsp1.5-1-1", "x"])


def any_name(d):
    return d.one(continuous(d), d.one("haar", "db3", "sym5", "coif2", "bior2.4", "rbio3.5"))


@pytest.mark.parametrize("name", small_calls(Draws(0)))
def test_small_functions(name):
    trials(100, lambda d: calling(name, *small_calls(d)[name]), theirs, ours)


def test_cwt():
    def draw(d):
        x, axis = signal(d, "")
        scales = d.one(3, [1, 2.5], np.geomspace(1, 30, 4), np.arange(1, 4), bad=[0, [2, 0.01]])
        method = d.one("conv", "fft", bad=["x"])
        options = {"precision": d.one(8, 12), **axis}
        return calling("cwt", x, scales, continuous(d), d.one(1.0, 0.01), method, **options)

    trials(TRIALS, draw, theirs, ours)


@pytest.mark.parametrize("name", ["mexh", "cgau2"])
def test_a_gap_stays_local_in_the_cwt(name):
    x = Draws(0).values((2, 90))
    x[0, 40] = np.nan
    assert agree(calling("cwt", x, [1, 2.5], name), theirs, ours)


def attributes(thing):
    names = [name for name in dir(type(thing)) if not name.startswith("_")]
    return [name for name in names if not callable(getattr(thing, name))]


@pytest.mark.parametrize("name", theirs.wavelist())
def test_every_wavelet_object(name):
    wanted = attributes(
        theirs.DiscreteContinuousWavelet(
            {"cmor": "morl", "shan": "morl", "fbsp": "morl"}.get(name, name)
        )
    )

    def program(pywt):
        w = pywt.DiscreteContinuousWavelet(name)
        return [getattr(w, key) for key in wanted], str(w), w.wavefun(3)

    assert agree(program, theirs, ours)


def test_custom_and_edited_wavelets():
    filters = [[1, 2, 3], [1, -2, 3.5], [3, 4, 5], [1, 1, 1]]

    def program(pywt):
        w, c = pywt.Wavelet("mine", filters), pywt.ContinuousWavelet("fbsp1-1.5-1.0", np.float32)
        c.fbsp_order, c.center_frequency, c.lower_bound = 3, 0.7, -4.1
        w = pywt.Wavelet("copy", pickle.loads(pickle.dumps(w)))
        bands = pywt.wavedec(np.arange(19), w, level=2)
        described = str(w), len(w), w.get_filters_coeffs(), w.get_reverse_filters_coeffs()
        return described, w.wavefun(2), bands, pywt.waverec(bands, w), c.wavefun(length=33)

    assert agree(program, theirs, ours)
    for bad in [(), ("x", filters[:3]), ("x", [[1], [1, 2], [1], [1]]), ("morl",), ("db99",)]:
        assert not agree(calling("Wavelet", *bad), theirs, ours)
    assert agree(lambda pywt: (pywt.Modes.modes, pywt.Modes.smooth, pywt.Modes.per), theirs, ours)


@pytest.mark.parametrize("suffix", COUNTS)
def test_packets(suffix):
    def draw(d):
        x, axes = signal(d, suffix, [8, 12] if suffix == "n" else [9, 12, 14])
        name = d.one("haar", "haar" if suffix == "n" else "db2", bad=["x"])  # Or else they fail.
        border, deepest = d.one(*PYWT_MODES), d.one(None, 2)
        level, order = d.one(1, 1, 2, bad=[5]), () if suffix == "n" else (d.one("natural", "freq"),)

        def program(pywt):
            kind = getattr(pywt, "WaveletPacket" + {"": "", "2": "2D", "n": "ND"}[suffix])
            tree = kind(x, name, border, deepest, **axes)
            lazy = [node.path for node in tree.get_leaf_nodes()]
            nodes = tree_leaves(tree.get_level(level, *order))
            facts = [
                (n.path, n.path_tuple, n.node_name, n.level, n.maxlevel, n.data) for n in nodes
            ]
            empty = kind(
                None, name, border, level, **({"axes": tree.axes} if suffix == "n" else axes)
            )
            for node in nodes[:3]:
                empty[node.path] = node.data
            tree[nodes[0].path] = 2 * tree[nodes[0].path_tuple].data
            del tree[nodes[-1].path]
            order_seen = []
            tree.walk_depth(lambda node: order_seen.append(node.path), decompose=False)
            leaves = [node.path for node in tree.get_leaf_nodes()]
            rebuilt = pickle.loads(pickle.dumps(empty)) if pywt is ours else empty
            return lazy, facts, order_seen, leaves, tree.reconstruct(), rebuilt.reconstruct()

        return program

    trials(80, draw, theirs, ours)


@pytest.mark.parametrize(
    "use",
    [
        lambda tree: tree["x"],
        lambda tree: tree["aaaaaa"],
        lambda tree: tree[3],
        lambda tree: tree["aaa"].decompose(),
        lambda tree: tree.get_level(1, "size"),
        lambda tree: (tree.a, tree["d"].path, tree.a.path, str(tree["a"])[:6], tree.data_size),
        lambda tree: [node.path for node in tree.get_leaf_nodes(decompose=True)],
        lambda tree: [node.data for node in tree.decompose()],
    ],
)
def test_nodes(use):
    agree(lambda pywt: use(pywt.WaveletPacket(np.arange(8), "haar")), theirs, ours)


@pytest.mark.parametrize("border", ["reflect", "antireflect"])
def test_a_single_sample_cannot_be_reflected(border):
    assert not agree(calling("dwt", [1.0], "db2", border), theirs, ours)
    assert not agree(calling("wavedec", [1.0, 2], "haar", border, 2), theirs, ours)


@pytest.mark.parametrize("shape", [(0,), (0, 8), (8, 0), ()])
def test_empty_data(shape):
    for name in ("dwt", "dwt2", "wavedec", "swt"):
        agree(calling(name, np.zeros(shape), "db2"), theirs, ours)


PROGRAMS = {
    "dwt2": lambda pywt, x: pywt.idwt2(pywt.dwt2(x, "db2", "smooth"), "sym2", "smooth"),
    "wavedecn": lambda pywt, x: pywt.coeffs_to_array(pywt.wavedecn(x, "db2", level=1))[0],
    "ravel": lambda pywt, x: pywt.ravel_coeffs(pywt.wavedec2(x, "haar"))[0],
    "swt": lambda pywt, x: pywt.swt(x, "db2", 1, start_level=1)[0][1],
    "iswt2": lambda pywt, x: pywt.iswt2(pywt.swt2(x, "db2", 2), "haar"),
    "mra": lambda pywt, x: pywt.mra(x, "db2", 2)[1],
    "separable": lambda pywt, x: pywt.fswaverecn(pywt.fswavedecn(x, "haar")),
    "packets": lambda pywt, x: pywt.WaveletPacket2D(x, "haar")["hv"].data,
    "cwt": lambda pywt, x: pywt.cwt(x, [1, 2], "cgau1")[0],
    "pad": lambda pywt, x: pywt.pad(x, 9, "antireflect"),
    "threshold": lambda pywt, x: pywt.threshold(x, 0.5, "garrote", 3),
    "firm": lambda pywt, x: pywt.threshold_firm(x, 0.5, 1),
    "upcoef": lambda pywt, x: pywt.upcoef("d", pywt.downcoef("d", x[0], "db2"), "db2"),
    "filters": lambda pywt, x: pywt.orthogonal_filter_bank(x[0])[1],
}


@pytest.mark.parametrize("name", PROGRAMS)
def test_tensors_give_differentiable_tensors(name):
    x = noise(8, 8).requires_grad_()
    found = PROGRAMS[name](ours, x)
    assert found.device == x.device
    same(found.numpy(force=True), PROGRAMS[name](theirs, x.numpy(force=True)))
    assert torch.autograd.gradcheck(lambda x: PROGRAMS[name](ours, x), x, fast_mode=True)


def test_filters_can_learn():
    x, filters = noise(20), torch.tensor(theirs.Wavelet("db2").filter_bank, device=DEVICE).double()
    run = lambda taps: ours.wavedec(x, ours.Wavelet("mine", [*taps]), level=2)  # noqa: E731
    assert torch.autograd.gradcheck(run, filters.requires_grad_(), fast_mode=True)
    bank = tw.nn.LatticeBank(4, device=DEVICE)
    ours.swt(x, bank, 1, norm=True)[0][1].abs().sum().backward()
    assert all(angles.grad.abs().sum() > 0 for angles in bank.parameters())


@pytest.mark.parametrize(
    "options",
    [{}, {"wavelet": "sym4", "method": "VisuShrink", "mode": "hard", "convert2ycbcr": True}],
)
def test_scikit_image_runs_on_it(monkeypatch, options):
    x = skimage.data.chelsea()[:101, :140] / 255 + 0.1 * Draws(0).values((101, 140, 3)) / 5

    def client():
        return denoise_wavelet(x, channel_axis=-1, **options), estimate_sigma(x, channel_axis=-1)

    expected, calls = client(), []
    monkeypatch.setitem(sys.modules, "pywt", ours)
    monkeypatch.setattr(ours, "dwtn", lambda *a, f=ours.dwtn, **k: calls.append(1) or f(*a, **k))
    same(client(), expected)
    assert calls


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_haar_cancels_where_theirs_does(dtype):
    x = (skimage.data.camera()[:99, :120] / 255).astype(dtype)
    found, expected = (pywt.dwtn(x, "haar")["dd"] == 0 for pywt in (ours, theirs))
    assert expected.sum() > 500
    same(found, expected)


def test_where_theirs_slips():
    parts = ours.mra2(np.eye(4), "haar")
    before = parts[0].copy()
    same(ours.imra2(parts), np.eye(4))
    same(parts[0], before)
    same(ours.threshold_firm([9.0, 2], 1, 3), np.array([9, 1.5]))
    same(ours.threshold([0.0, 2], 0), np.array([0.0, 2]))
    tree = ours.WaveletPacketND(np.eye(9), "db2")
    tree.get_level(1)
    same(tree.reconstruct(), np.eye(9))


def test_no_peer_is_needed():
    python(
        "-c",
        "import sys\n"
        "sys.modules.update(pywt=None, ptwt=None, pytorch_wavelets=None)\n"
        "from torchwave.compat import ptwt, pytorch_wavelets, pywt\n"
        "assert pywt.dwt([1, 1], 'haar')[1] == 0",
    )
