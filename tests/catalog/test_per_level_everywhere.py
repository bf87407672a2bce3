"""Whatever takes a wavelet either uses every bank of a PerLevel, or says that it cannot."""

import inspect

import numpy as np
import pytest
import torch
from torch.utils._pytree import tree_leaves

import torchwave as tw
from tests.signals import close
from tests.stored.interface import is_ours, public_members, public_objects
from torchwave.nn import PerLevel

# They are equally long, so that the coefficients of either fit the inverse of the other.
FIRST, SECOND = "db4", "sym4"

WAVELET_PARAMETERS = {"wavelet", "wave", "bank", "first"}

# These have a parameter of such a name, and tests of their own.
TESTED_ELSEWHERE = {
    "fit": "It trains its banks.",
    "codec.encode": "It returns bytes.",
    "Segment": "It is a record, which tvt checks.",
}


def signal():
    return torch.arange(2 * 40 * 48, dtype=torch.float64).square().sin().reshape(1, 2, 40, 48)


def coefficients(transform=tw.dwt):
    return transform(signal(), FIRST, level=2)


def as_tensor(result):
    return torch.cat([leaf.flatten() for leaf in tree_leaves(result)])


def layer(kind):
    return lambda wavelet: kind(wavelet, 2)(signal())


def convolve(wavelet):
    torch.manual_seed(0)
    return tw.nn.WaveletConv(2, 3, wavelet, level=2).double()(signal())


# From a wavelet to a result of two levels.
ACCEPTING = {
    "dwt": lambda wavelet: tw.dwt(signal(), wavelet, level=2),
    "swt": lambda wavelet: tw.swt(signal(), wavelet, level=2),
    "lwt": lambda wavelet: tw.lwt(signal(), wavelet, level=2),
    "wpt": lambda wavelet: tw.wpt(signal(), wavelet, level=2),
    "mra": lambda wavelet: tw.mra(signal(), wavelet, level=2, transform="dwt"),
    "fsdwt": lambda wavelet: tw.fsdwt(signal(), wavelet, level=2),
    "idwt": lambda wavelet: tw.idwt(coefficients(), wavelet),
    "dwt_adjoint": lambda wavelet: tw.dwt_adjoint(coefficients(), wavelet),
    "iswt": lambda wavelet: tw.iswt(coefficients(tw.swt), wavelet),
    "ilwt": lambda wavelet: tw.ilwt(coefficients(tw.lwt), wavelet),
    "iwpt": lambda wavelet: tw.iwpt(coefficients(tw.wpt), wavelet),
    "ifsdwt": lambda wavelet: tw.ifsdwt(coefficients(tw.fsdwt), wavelet),
    "denoise": lambda wavelet: tw.denoise(signal(), wavelet, level=2, sigma=0.2),
    "StreamingDWT": lambda wavelet: tw.StreamingDWT(wavelet, 2).push(signal()),
    "StreamingIDWT": lambda wavelet: tw.StreamingIDWT(wavelet).push(coefficients()),
    "nn.DWT": layer(tw.nn.DWT),
    "nn.SWT": layer(tw.nn.SWT),
    "nn.LWT": layer(tw.nn.LWT),
    "nn.WPT": layer(tw.nn.WPT),
    "nn.IDWT": lambda wavelet: tw.nn.IDWT(wavelet)(coefficients()),
    "nn.ISWT": lambda wavelet: tw.nn.ISWT(wavelet)(coefficients(tw.swt)),
    "nn.ILWT": lambda wavelet: tw.nn.ILWT(wavelet)(coefficients(tw.lwt)),
    "nn.IWPT": lambda wavelet: tw.nn.IWPT(wavelet)(coefficients(tw.wpt)),
    "nn.LearnedTransform": lambda wavelet: tw.nn.LearnedTransform(wavelet, level=2)(signal()),
    "vision.Denoise": lambda wavelet: tw.vision.Denoise(wavelet, 0.2, level=2)(signal()),
    "nn.WaveletConv": convolve,
    "nn.WaveletLoss": lambda wavelet: tw.nn.WaveletLoss(wavelet, 2)(signal(), signal().cos()),
}

# The other arguments of whatever refuses, by their names.
ARGUMENTS = {
    **dict.fromkeys(["x", "w", "signals"], signal()[0]),
    **dict.fromkeys(["scales", "frequencies"], (2.0, 4.0)),
    **dict.fromkeys(["level", "count", "basis", "scale", "freq"], 2),
    **dict.fromkeys(["size", "length"], 48),
    **dict.fromkeys(["cA", "cD"], np.ones(8)),
    "data": signal()[0, 0],
    "shape": (48,),
    "part": "a",
    "form": "maximal",
    "dtype": torch.float64,
    "second": "db2",
}


def special_arguments(name):
    """The arguments for which one value will not do for all."""
    module, _, function = name.rpartition(".")
    if function in ("compensate", "iwmt"):
        return dict.fromkeys(["c", "kept"], coefficients(tw.wmt))
    if function in ("imwt", "joint_threshold"):
        return {"c": tw.mwt(signal(), "ghm", level=1)}
    if function in ("scalogram", "icwt"):
        return {"w": signal()[0, 0, :2]}
    if not module.startswith("compat"):
        return {}

    # An adapter's inverse takes the result of its forward transform, in as many dims as it has.
    dims = {"2": 2, "3": 3}.get(function.removesuffix("D")[-1], 1)
    data = signal()[0, :, :8, :8].repeat(4, 1, 1)[(0,) * (3 - dims)]
    forward = function.removeprefix("i").replace("rec", "dec")
    if module == "compat.pywt":
        data = data.numpy()
    if forward == function or function in ("idwt", "integrate_wavelet"):
        return {"data": data, "coeffs": data}

    transform = public_objects()[f"torchwave.{module}.{forward}"]
    options = {"level": 1} if "level" in inspect.signature(transform).parameters else {}
    return {"coeffs": transform(data, "haar", **options)}


def callables_with_a_wavelet():
    """By name, each with the name of that parameter."""
    found = {}
    for path, item in public_objects().items():
        if not callable(item) or not is_ours(item) or inspect.isabstract(item):
            continue

        members = {path: item}
        if inspect.isclass(item):
            if issubclass(item, Warning):
                continue
            members |= {f"{path}.{name}": getattr(item, name) for name in public_members(item)}

        for name, member in members.items():
            parameters = inspect.signature(member).parameters if callable(member) else {}
            for parameter in WAVELET_PARAMETERS.intersection(parameters):
                found[name.removeprefix("torchwave.")] = member, parameter
    return found


CALLABLES = callables_with_a_wavelet()


def test_the_lists_name_only_what_takes_a_wavelet():
    assert {*ACCEPTING, *TESTED_ELSEWHERE} <= set(CALLABLES)
    assert {"cwt", "nn.LatticeBank.from_bank", "compat.pywt.wavedec2"} <= set(CALLABLES)


@pytest.mark.parametrize("name", ACCEPTING)
def test_every_bank_is_used(name):
    def result(wavelet):
        return as_tensor(ACCEPTING[name](wavelet))

    close(result(PerLevel(FIRST, tw.wavelet(FIRST))), result(FIRST))

    mixed = result(PerLevel(FIRST, SECOND))
    for other in (FIRST, SECOND, PerLevel(SECOND, FIRST)):
        assert (mixed - result(other)).abs().max() > 1e-6


@pytest.mark.parametrize("name", sorted(set(CALLABLES) - set(ACCEPTING) - set(TESTED_ELSEWHERE)))
def test_all_others_say_what_to_do(name):
    function, wavelet_parameter = CALLABLES[name]
    known = ARGUMENTS | special_arguments(name)

    arguments = {wavelet_parameter: PerLevel(FIRST, SECOND)}
    for key, parameter in inspect.signature(function).parameters.items():
        is_needed = parameter.default is parameter.empty and parameter.kind != parameter.VAR_KEYWORD
        if is_needed and key != wavelet_parameter:
            arguments[key] = known[key]

    with pytest.raises(TypeError, match=r"a PerLevel .*pass .*(banks\[0\]|continuous wavelet)"):
        function(**arguments)


@pytest.mark.parametrize("level", [1, 2])
def test_a_per_level_is_refused_among_the_wavelets_of_the_dims(level):
    wavelets = (FIRST, PerLevel(FIRST, SECOND))
    with pytest.raises(TypeError, match="wmt takes a single bank"):
        tw.wmt(signal(), wavelets, level=level, dim=(-2, -1))
    with pytest.raises(TypeError, match="WaveletPool takes a single bank"):
        tw.nn.WaveletPool(wavelets)


def test_a_segment_cannot_have_one():
    segments = [tw.Segment(None, PerLevel(FIRST, SECOND), level=2)]
    for use in (lambda: tw.tvt(signal(), segments), lambda: tw.nn.TVT(segments)):
        with pytest.raises(TypeError, match="takes a single bank"):
            use()
