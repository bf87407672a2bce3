import numpy as np
import pytest
import pywt
import torch

import torchwave as tw
from tests.signals import DATA, DEVICE, close, noise, random_bank
from torchwave import Segment

THREE = tw.design.regular_mband(3, 2)
SEGMENTS = [
    Segment(23, "db2", level=2),
    Segment(4),
    Segment(None, THREE, level=1, below={(2,): [Segment(2), Segment(None, "haar", level=1)]}),
    Segment(21, "sym4", basis=["a", "da", "dda", "ddd"]),
    Segment(1, "db4", level=1),
    Segment(5, THREE, basis=2),
    Segment(23, "db2", level=2),
]


def eye(size):
    return torch.eye(size, dtype=torch.float64, device=DEVICE)


def test_the_whole_transform_is_orthogonal_and_each_segment_keeps_to_itself(backend):
    matrix = tw.tvt(eye(100), SEGMENTS)
    close(matrix @ matrix.T, eye(100))
    close(tw.itvt(eye(100), SEGMENTS), matrix.T)
    inside = torch.block_diag(*[torch.ones(n, n) for n in (23, 4, 23, 21, 1, 5, 23)]).bool()
    assert not matrix.cpu()[~inside].any()
    close(matrix[23:27, 23:27], eye(4), 0)


def test_block_transforms_switch_as_pywavelets_computes_them():
    x = noise(56)
    first, second, third = np.split(x.cpu().numpy(), [16, 40])
    packets = pywt.WaveletPacket(second, "haar")
    expected = [*pywt.wavedec(first, "haar", level=3)]
    expected += [packets[path].data for path in ("a", "da", "dd")] + pywt.wavedec(third, "haar")
    segments = [Segment(16, "haar", 3), Segment(24, "haar", basis=["dd", "a", "da"])]
    segments.append(Segment(16, "haar"))
    c = tw.tvt(x, segments)
    for place, band in zip(tw.tvt_bands(segments, 56).values(), expected, strict=True):
        close(c[place], band)


def test_away_from_the_cuts_each_bank_has_its_own_taps():
    x, segments = noise(80), [Segment(41, "db2", level=1), Segment(39, THREE, level=1)]
    c, bands = tw.tvt(x, segments), tw.tvt_bands(segments, 80)
    for i, (start, bank) in enumerate([(0, tw.wavelet("db2")), (41, THREE)]):
        for b, taps in enumerate(bank.analysis.to(DEVICE)):  # Both banks have degree 1.
            windows = x[start + 4 * bank.stride - 1 :].unfold(0, bank.length, bank.stride)
            close(c[bands[i, (b,)]][4:9], windows[:5] @ taps)


def test_a_ramp_in_each_segment_leaves_no_detail():
    segments = [
        Segment(45, "db4", level=2),
        Segment(50, THREE, level=2),
        Segment(33, "sym4", basis=2),
    ]
    t = torch.arange(128.0).to(noise(1))
    c = tw.tvt(torch.cat([t[:45], 7 - 2 * t[:50], 3 + t[:33] / 2]), segments)
    details = [c[place] for (_, path), place in tw.tvt_bands(segments, 128).items() if any(path)]
    assert len(torch.cat(details)) == 128 - 12 - 6 - 9
    assert torch.cat(details).abs().max() < 1e-11


def test_a_tree_grows_on_a_run_of_one_band_and_leaves_the_rest_alone():
    x, run = noise(2, 64), [Segment(10), Segment(12, "haar", level=1), Segment(None)]
    segments = [Segment(64, "db3", level=1, below={"a": run})]
    c, bands = tw.tvt(x, segments), tw.tvt_bands(segments, 64)
    expected = tw.dwt(x, "db3", level=1, mode="interval").flatten().cpu().numpy()
    expected[:, 10:22] = np.concatenate(pywt.dwt(expected[:, 10:22], "haar"), -1)
    close(c, expected)
    assert bands[0, (0,), 1, (1,)] == slice(16, 22)
    assert bands[0, (1,)] == slice(32, 64)
    close(tw.itvt(c, segments), x)


def test_several_dims_and_a_biorthogonal_bank():
    segments = [Segment(7, "bior2.2", level=1), Segment(None, THREE, basis=1)]
    x = noise(12, 2, 17, dtype=torch.complex128)
    first, second = (tw.tvt(eye(size), segments).to(x.dtype) for size in (12, 17))
    c = tw.tvt(x, segments, dim=(0, 2))
    close(c, torch.einsum("ibj,ik,jl->kbl", x, first, second))
    close(tw.itvt(c, segments, dim=(0, 2)), x)
    assert tw.itvt(tw.tvt(noise(0, 12), segments), segments).shape == (0, 12)


def test_banks_with_channels_learn_and_stay_orthogonal():
    bank = tw.nn.LatticeBank(4, channels=2, dtype=torch.float64, device=DEVICE).randomize()
    segments = [Segment(11, bank, level=1), Segment(9, "haar"), Segment(None, bank, basis=2)]
    layer, x = tw.nn.TVT(segments), noise(3, 2, 40)
    assert [name for name, _ in layer.named_parameters()] == ["wavelet.0.angles"]
    before = layer(x).abs().sum()
    before.backward()
    torch.optim.SGD(layer.parameters(), lr=1e-4).step()
    c = layer(x)
    assert c.abs().sum() < before
    close(c.norm(dim=-1), x.norm(dim=-1))
    close(c[..., :11], tw.dwt(x[..., :11], bank, level=1, mode="interval").flatten())
    close(layer.inverse(c), x)


def test_gradients_in_the_angles():
    bank = tw.nn.LatticeBank(4, dtype=torch.float64, device=DEVICE).randomize()
    layer = tw.nn.TVT([Segment(9, bank, level=1), Segment(2), Segment(9, bank, level=1)])

    def transform(x, angles):
        return torch.func.functional_call(layer, {"wavelet.0.angles": angles}, x)

    inputs = noise(20, grad=True), bank.angles.detach().requires_grad_()
    assert torch.autograd.gradcheck(transform, inputs, fast_mode=True)


def test_a_stored_layer_of_format_1_gives_its_coefficients():
    stored = torch.load(DATA / "tvt_format_1.pt", weights_only=True)
    bank = tw.nn.LatticeBank(4, dtype=torch.float64)
    layer = tw.nn.TVT([Segment(9, "haar", basis=2), Segment(None, bank, level=2)])
    layer.load_state_dict(stored["state"])
    close(layer.inverse(stored["coefficients"]), torch.arange(30.0).double())


@pytest.mark.parametrize(
    ("segments", "error", "words"),
    [
        ([Segment(5, "db2"), Segment(6)], ValueError, "add up to 11, but the signal has 12"),
        ([Segment(12), Segment(None)], ValueError, "at least one sample"),
        ([Segment(None), Segment(None)], ValueError, "at most one"),
        ([], ValueError, "not be empty"),
        ([Segment(0), Segment(12)], ValueError, "length must be at least 1"),
        ([Segment(12, level=2)], ValueError, "needs a wavelet"),
        ([Segment(12, "db2", 1, 1)], ValueError, "give one of them"),
        ([Segment(12, "db2", basis=["a"])], ValueError, "cover the whole tree"),
        ([Segment(12, "db2", 1, below={"aa": [Segment(3)]})], ValueError, "leaves"),
        ([Segment(12, "db2", 1, below={"d": [Segment(5)]})], ValueError, r"band \(1,\) has 6"),
        ([Segment(12, random_bank(3, 1, 2))], ValueError, "as many bands"),
        (Segment(12, "db2"), TypeError, "list of Segment"),
        ([(12, "db2")], TypeError, "list of Segment"),
        ([Segment(12.0)], TypeError, "integer"),
        ([Segment(12, ("db2", "db3"))], TypeError, "wavelet must be"),
        ([Segment(12, "db2", basis=iter("ad"))], TypeError, "only once"),
        ([Segment(12, "db2", below=[Segment(6)])], TypeError, "dict from paths"),
    ],
)
def test_wrong_segments(segments, error, words):
    with pytest.raises(error, match=words):
        tw.tvt(noise(12), segments)
