"""An object of every public class, and a use of it, for the archives of pickles in ``tests/data``.

A release that adds a class or a format writes a new archive, and leaves the older ones alone:

    python -m tests.stored.samples tests/data/pickles_format_2.zip

It gets the samples that no archive beside it has. For each it holds the pickle, the tensors that
its use gave, and the classes that ``weights_only=True`` had to be told about.
"""

import functools
import io
import json
import pickle
import pkgutil
import sys
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

import torchwave as tw
from torchwave.compat import ptwt, pytorch_wavelets, pywt

PLANE = (-2, -1)


class Sample(NamedTuple):
    make: Callable  # Makes the object to store.
    use: Callable  # From the object to a list of tensors or arrays that show that it is whole.


def images():
    """A batch that depends on no random generator."""
    return torch.arange(2 * 8 * 16, dtype=torch.float64).square().sin().reshape(1, 2, 8, 16)


def signal():
    return images().flatten()[:64]


def as_vector(result):
    return result if isinstance(result, torch.Tensor) else result.flatten()


def use_layer(layer):
    return [as_vector(layer(images())), *layer.state_dict().values()]


def use_both_ways(layer):
    return [*use_layer(layer), layer.inverse(layer(images()))]


def use_bank(bank):
    transform = tw.mwt if bank.multiplicity > 1 else tw.dwt
    mode = "symmetric" if bank.multiplicity > 1 else "interval"
    return [bank.analysis, bank.synthesis, transform(images(), bank, level=1, mode=mode).flatten()]


def use_learnable_bank(module):
    """The bank as it was stored, its gradient, and then the start that it remembers."""
    results = [*use_bank(module()), *[x.clone() for x in module.state_dict().values()]]
    results += torch.autograd.grad(module().analysis.sin().sum(), list(module.parameters()))
    module.reset_parameters()
    return [*results, module().analysis]


def use_forward_stream(stream):
    return [stream.push(signal()).flatten(), stream.flush().flatten()]


def use_inverse_stream(stream):
    forward = started_forward_stream()
    return [stream.push(forward.push(signal())), stream.push(forward.flush()), stream.flush()]


def started_forward_stream(wavelet="db2"):
    stream = tw.StreamingDWT(wavelet, 2)
    stream.push(signal())
    return stream


def started_inverse_stream():
    stream = tw.StreamingIDWT("db2")
    stream.push(tw.StreamingDWT("db2", 2).push(signal()))
    return stream


def use_image_transform(transform, channels=2):
    torch.manual_seed(0)
    return [transform(images()[0].repeat(channels // 2, 1, 1))]


def use_fields(result):
    return [torch.as_tensor(field) for field in result]


def perturbed(module):
    """``module`` in float64, with parameters that are no longer those of a new one."""
    module = module.double()
    with torch.no_grad():
        for parameter in module.parameters():
            parameter += 0.1 * torch.randn_like(parameter)
    return module


def stored_transform(family):
    return tw.nn.LearnedTransform.load(f"tests/data/learned_transforms_format_1/{family}.json")


def use_learned_transform(transform):
    return [*use_both_ways(transform), torch.tensor(transform.report.gain)]


def learnable(make):
    return Sample(lambda: perturbed(make()), use_learnable_bank)


def layer(make, use=use_both_ways):
    return Sample(lambda: perturbed(make()), use)


def inverse_layer(kind, transform, wavelet):
    def use(inverse):
        return [inverse(transform(images(), wavelet, level=2))]

    return Sample(lambda: kind(wavelet), use)


def result(transform, inverse, wavelet, **options):
    return Sample(
        lambda: transform(images(), wavelet, level=2, dim=PLANE, **options),
        lambda stored: [stored.flatten(), inverse(stored, wavelet)],
    )


def continuous_wavelet(name):
    return Sample(
        lambda: pywt.ContinuousWavelet(name),
        lambda wavelet: pywt.cwt(signal().numpy(), [2, 4], wavelet),
    )


def fixed(make):
    """The bank of a learnable one, without its gradient."""
    with torch.no_grad():
        return perturbed(make())()


def segments():
    return [tw.Segment(8, "haar", basis=2), tw.Segment(None, tw.wavelet("db2"), level=1)]


def free_taps():
    return tw.FilterBank(torch.nn.Parameter(tw.wavelet("db2").analysis))


def own_steps():
    return tw.nn.LiftingSteps(torch.nn.Tanh(), None, torch.nn.Softsign())


def unlike_banks():
    return tw.nn.PerLevel(tw.design.regular_mband(3, 1), "db2")


def lifted_banks():
    return tw.nn.PerLevel("bior4.4", "bior2.2")


def per_level():
    """An entry of each sort that it can hold."""
    cosine = fixed(lambda: tw.nn.CosineModulatedBank(2, 4))
    lattice = perturbed(tw.nn.LatticeBank(4))
    return tw.nn.PerLevel(cosine, lattice, fixed(tw.nn.LiftingBank), "db2")


def use_per_level(banks):
    return [tw.dwt(signal(), banks, mode="interval").flatten(), *banks.state_dict().values()]


def fit_result():
    return tw.fit(tw.nn.LatticeBank(4), images()[0, 0], steps=3, seed=0, progress=False)


def dictionary():
    return tw.pursuit.wavelets(64, "db2", level=2) + tw.pursuit.impulses(64)


def with_nodes(tree, path):
    """A packet tree that has computed the nodes on the way to ``path``."""
    tree[path]
    return tree


BANKS = {
    "named bank": Sample(lambda: tw.wavelet("bior4.4"), use_bank),
    "multiwavelet": Sample(lambda: tw.wavelet("ghm"), use_bank),
    "bank with stages": Sample(lambda: fixed(lambda: tw.nn.LatticeBank(6, 2)), use_bank),
    "bank with lifting steps": Sample(lambda: fixed(tw.nn.LiftingBank), use_bank),
    "cosine bank": Sample(lambda: fixed(lambda: tw.nn.CosineModulatedBank(4, 8)), use_bank),
}

LEARNABLE_BANKS = {
    "LatticeBank": learnable(lambda: tw.nn.LatticeBank(6, channels=2)),
    "LatticeBank from sym4": learnable(lambda: tw.nn.LatticeBank.from_bank("sym4", length=12)),
    "LatticeBank with moments": learnable(lambda: tw.nn.LatticeBank(8, vanishing_moments=2)),
    "HouseholderBank": learnable(lambda: tw.nn.HouseholderBank(3, 6)),
    "MultiwaveletBank": learnable(lambda: tw.nn.MultiwaveletBank(2, 8)),
    "LiftingBank": learnable(lambda: tw.nn.LiftingBank(2, 2, channels=2)),
    "LiftingBank from bior4.4": learnable(lambda: tw.nn.LiftingBank.from_bank("bior4.4")),
    "CosineModulatedBank": learnable(lambda: tw.nn.CosineModulatedBank(4, 8)),
    "LinearPhaseModulatedBank": learnable(lambda: tw.nn.LinearPhaseModulatedBank(4, 8)),
    "LinearPhaseBank": learnable(lambda: tw.nn.LinearPhaseBank(4, 8)),
    "LinearPhaseBank in pairs": learnable(lambda: tw.nn.LinearPhaseBank(4, 8, pairs="shift")),
    "PairedBank": learnable(lambda: tw.nn.PairedBank(4, 8)),
    "PairedBank of conjugates": learnable(lambda: tw.nn.PairedBank(4, 8, pairs="conjugate")),
}

LAYERS = {
    "DWT": layer(lambda: tw.nn.DWT("db2", 2, dim=PLANE, mode=("interval", "reflect"))),
    "DWT with a fixed bank": layer(lambda: tw.nn.DWT(tw.wavelet("sym4"), 2)),
    "DWT with stages": layer(
        lambda: tw.nn.DWT(fixed(lambda: tw.nn.LatticeBank(6)), 1, mode="interval")
    ),
    "DWT with lifting steps": layer(
        lambda: tw.nn.DWT(fixed(tw.nn.LiftingBank), 1, mode="interval")
    ),
    "DWT with a cosine bank": layer(
        lambda: tw.nn.DWT(fixed(lambda: tw.nn.CosineModulatedBank(4, 8)), 1, mode="interval")
    ),
    "DWT with a learnable bank": layer(lambda: tw.nn.DWT(tw.nn.LatticeBank(4), 2)),
    "DWT with free taps": layer(lambda: tw.nn.DWT(free_taps(), 2), use_layer),
    "DWT with a bank for each dim": layer(
        lambda: tw.nn.DWT(("haar", tw.wavelet("db2"), tw.nn.LatticeBank(4)), 1, dim=(1, 2, 3))
    ),
    "SWT": layer(lambda: tw.nn.SWT("db2", 2, norm=False)),
    "WPT": layer(lambda: tw.nn.WPT("db2", 2, basis=["a", "da", "dd"])),
    "LWT": layer(lambda: tw.nn.LWT("bior2.2", 2)),
    "LWT with a user's steps": layer(lambda: tw.nn.LWT(own_steps(), 2)),
    "MWT": layer(lambda: tw.nn.MWT("ghm", 2, prefilter="orthogonal")),
    "WMT": layer(lambda: tw.nn.WMT("qs", 2)),
    "TVT": layer(lambda: tw.nn.TVT(segments())),
    "CWT": layer(lambda: tw.nn.CWT("morse", [1, 2, 4, 8]), use_layer),
    "CWT that learns": layer(
        lambda: tw.nn.CWT("mexh", torch.nn.Parameter(torch.tensor([2.0, 4.0]))), use_layer
    ),
    "Transmultiplexer": layer(lambda: tw.nn.Transmultiplexer("db2", level=3)),
    "IDWT": inverse_layer(tw.nn.IDWT, tw.dwt, tw.wavelet("db2")),
    "ISWT": inverse_layer(tw.nn.ISWT, tw.swt, "db2"),
    "IWPT": inverse_layer(tw.nn.IWPT, tw.wpt, "db2"),
    "ILWT": inverse_layer(tw.nn.ILWT, tw.lwt, "bior2.2"),
    "IMWT": inverse_layer(tw.nn.IMWT, tw.mwt, "ghm"),
    "IWMT": inverse_layer(tw.nn.IWMT, tw.wmt, "qs"),
    "LiftingSteps": Sample(own_steps, lambda steps: [tw.lwt(images(), steps, level=1).flatten()]),
    "WaveletConv": layer(lambda: tw.nn.WaveletConv(2, 3, tw.wavelet("db2")), use_layer),
    "WaveletPool": layer(tw.nn.WaveletPool, use_layer),
    "WaveletUnshuffle": layer(lambda: tw.nn.WaveletUnshuffle("db2"), use_layer),
    "WaveletShuffle": layer(lambda: tw.nn.WaveletShuffle("db2", ndim=1), use_layer),
    "WaveletLoss": Sample(
        lambda: tw.nn.WaveletLoss("db2", 2, weights=[4, 2, 1]),
        lambda loss: [loss(images(), images().cos())],
    ),
    "Shrink": layer(
        lambda: tw.nn.Shrink(0.1, level=2, bands=1, channels=2),
        lambda shrink: [shrink(tw.dwt(images(), "db2", level=2)).flatten()],
    ),
}

RESULTS = {
    "coefficients of dwt": result(tw.dwt, tw.idwt, "db2"),
    "coefficients in mode interval": result(tw.dwt, tw.idwt, "db2", mode="interval"),
    "coefficients of swt": result(tw.swt, tw.iswt, "haar"),
    "coefficients of fsdwt": result(tw.fsdwt, tw.ifsdwt, "db2"),
    "coefficients of lwt": result(tw.lwt, tw.ilwt, "bior2.2", mode="periodization"),
    "coefficients of mwt": result(tw.mwt, tw.imwt, "ghm"),
    "coefficients of wmt": result(tw.wmt, tw.iwmt, "qs"),
    "packets": result(tw.wpt, tw.iwpt, "db2"),
    "segments": Sample(segments, lambda stored: [tw.tvt(images(), stored)]),
    "FitResult": Sample(
        fit_result, lambda fit: use_fields([fit.loss, fit.initial_loss, fit.history])
    ),
    "approximate FFT": Sample(
        lambda: tw.approximate_fft(signal(), "db4", threshold=0.1),
        lambda found: use_fields([found.spectrum, *found]),
    ),
    "solution of a pursuit": Sample(
        lambda: tw.pursuit.method_of_frames(signal(), dictionary()),
        lambda found: use_fields([found.coefficients, *found]),
    ),
    "frame bounds": Sample(
        lambda: tw.pursuit.frame_bounds(dictionary()),
        lambda bounds: use_fields([bounds.lower, *bounds]),
    ),
}

TOOLS = {
    "StreamingDWT": Sample(started_forward_stream, use_forward_stream),
    "StreamingIDWT": Sample(started_inverse_stream, use_inverse_stream),
    "ShardDataset": Sample(
        lambda: tw.ShardDataset("tests/data/shards_format_1"),
        lambda shards: torch.utils._pytree.tree_leaves(shards[1][0]),
    ),
    "vision.Denoise": Sample(lambda: tw.vision.Denoise(sigma=0.2), use_image_transform),
    "vision.RandomSubbandGain": Sample(tw.vision.RandomSubbandGain, use_image_transform),
    "vision.ToSubbands": Sample(
        lambda: tw.vision.ToSubbands(tw.wavelet("db2")), use_image_transform
    ),
    "vision.Denoise with a cosine bank": Sample(
        lambda: tw.vision.Denoise(fixed(lambda: tw.nn.CosineModulatedBank(2, 4)), sigma=0.2),
        use_image_transform,
    ),
    "vision.FromSubbands": Sample(
        tw.vision.FromSubbands, lambda transform: use_image_transform(transform, channels=4)
    ),
}

ADAPTERS = {
    "pywt.Wavelet": Sample(
        lambda: pywt.Wavelet("db2"), lambda wavelet: pywt.dwt(signal().numpy(), wavelet)
    ),
    "pywt.ContinuousWavelet": continuous_wavelet("cmor1.5-1.0"),
    "pywt.ContinuousWavelet morl": continuous_wavelet("morl"),
    "pywt.ContinuousWavelet gaus2": continuous_wavelet("gaus2"),
    "pywt.ContinuousWavelet fbsp": continuous_wavelet("fbsp2-1.0-0.5"),
    "pywt.WaveletPacket": Sample(
        lambda: with_nodes(pywt.WaveletPacket(signal().numpy(), "db2"), "ad"),
        lambda tree: [tree["ad"].data, tree["dd"].data, tree.reconstruct()],
    ),
    "pywt.WaveletPacket2D": Sample(
        lambda: with_nodes(pywt.WaveletPacket2D(images()[0, 0].numpy(), "haar"), "h"),
        lambda tree: [tree["h"].data, tree["vd"].data, tree.reconstruct()],
    ),
    "pywt.WaveletPacketND": Sample(
        lambda: with_nodes(pywt.WaveletPacketND(images()[0, 0].numpy(), "haar"), "ad"),
        lambda tree: [tree["ad"].data, tree["dadd"].data, tree.reconstruct()],
    ),
    "pywt.FswavedecnResult": Sample(
        lambda: pywt.fswavedecn(images()[0, 0].numpy(), "haar", levels=2),
        lambda found: [found.approx, pywt.fswaverecn(found)],
    ),
    "ptwt.WaveletPacket": Sample(
        lambda: with_nodes(ptwt.WaveletPacket(signal(), "db2"), "ad"),
        lambda tree: [tree["ad"], tree["dd"]],
    ),
    "ptwt.WaveletPacket2D": Sample(
        lambda: with_nodes(ptwt.WaveletPacket2D(images()[0], "haar"), "h"),
        lambda tree: [tree["h"], tree["vd"]],
    ),
    "ptwt.WaveletDetailTuple2d": Sample(
        lambda: ptwt.wavedec2(images(), "db2", level=1),
        lambda bands: [bands[1].diagonal, ptwt.waverec2(bands, "db2")],
    ),
    "ptwt.WaveletTensorTuple": Sample(
        lambda: ptwt.WaveletTensorTuple.from_wavelet(pywt.Wavelet("db2"), torch.float64),
        lambda filters: ptwt.wavedec(signal(), filters, level=1),
    ),
    "pytorch_wavelets.DWTForward": Sample(
        lambda: pytorch_wavelets.DWTForward(2, "db2").double(),
        lambda forward: torch.utils._pytree.tree_leaves(forward(images())),
    ),
    "pytorch_wavelets.DWT1DForward": Sample(
        lambda: pytorch_wavelets.DWT1DForward(2, "db2").double(),
        lambda forward: torch.utils._pytree.tree_leaves(forward(images()[0])),
    ),
    "pytorch_wavelets.DWTInverse": Sample(
        lambda: pytorch_wavelets.DWTInverse("db2").double(),
        lambda inverse: [inverse((images(), [torch.stack([images()] * 3, 2)]))],
    ),
    "pytorch_wavelets.DWT1DInverse": Sample(
        lambda: pytorch_wavelets.DWT1DInverse("db2").double(),
        lambda inverse: [inverse((images()[0], [images()[0].cos()]))],
    ),
}

PER_LEVEL = {
    "PerLevel": Sample(per_level, use_per_level),
    "DWT with a bank for each level": layer(lambda: tw.nn.DWT(per_level(), 5, mode="interval")),
    "coefficients of unlike levels": result(tw.dwt, tw.idwt, unlike_banks(), mode="interval"),
    "packets of unlike steps": result(tw.wpt, tw.iwpt, unlike_banks(), mode="interval"),
    "integers from a bank for each level": Sample(
        lambda: tw.lwt((99 * signal()).long(), lifted_banks(), level=3, integer=True),
        lambda stored: [stored.flatten(), tw.ilwt(stored, lifted_banks())],
    ),
    "StreamingDWT with a bank for each level": Sample(
        lambda: started_forward_stream(unlike_banks()), use_forward_stream
    ),
}

SAMPLES = {**BANKS, **LEARNABLE_BANKS, **LAYERS, **RESULTS, **TOOLS, **ADAPTERS, **PER_LEVEL}

SAMPLES |= {
    "LearnedDenoiser": layer(lambda: tw.nn.LearnedDenoiser(0.3, level=2), use_layer),
    "LearnedDenoiser with a fallback and a report": Sample(
        lambda: tw.nn.LearnedDenoiser.load("tests/data/denoiser_format_1.json"),
        lambda stored: [*use_layer(stored), torch.tensor(stored.report.after)],
    ),
    **{
        f"LearnedTransform with a {family} bank": Sample(
            functools.partial(stored_transform, family), use_learned_transform
        )
        for family in ("lifting", "lattice", "lapped", "cosine")
    },
    "vision.Denoise with a bank for each level": Sample(
        lambda: tw.vision.Denoise(unlike_banks(), sigma=0.2), use_image_transform
    ),
}


def evidence(name, item):
    """What the use of a sample gives, as plain tensors."""
    return [
        x.detach().clone() if isinstance(x, torch.Tensor) else torch.from_numpy(np.array(x))
        for x in SAMPLES[name].use(item)
    ]


def load_safely(data, allowed):
    """Load a pickle with ``weights_only=True``, as a user does who trusts the named classes."""
    with torch.serialization.safe_globals([pkgutil.resolve_name(name) for name in allowed]):
        return torch.load(io.BytesIO(data), weights_only=True)


def saved(item):
    buffer = io.BytesIO()
    torch.save(item, buffer)
    return buffer.getvalue()


def write_archive(path):
    stored = set()
    for earlier in Path(path).parent.glob("pickles_format_*.zip"):
        with zipfile.ZipFile(earlier) as archive:
            stored.update(json.loads(archive.read("allowed.json")))

    allowed_classes = {}
    with zipfile.ZipFile(path, "x", zipfile.ZIP_DEFLATED) as archive:
        for name, sample in SAMPLES.items():
            if name in stored:
                continue

            torch.manual_seed(0)
            data = saved(sample.make())
            reloaded = torch.load(io.BytesIO(data), weights_only=False)
            archive.writestr(f"{name}.pt", data)
            archive.writestr(f"{name}.expected.pt", saved(evidence(name, reloaded)))

            allowed = sorted(torch.serialization.get_unsafe_globals_in_checkpoint(io.BytesIO(data)))
            try:
                load_safely(data, allowed)
            except (pickle.UnpicklingError, ImportError):
                allowed = None  # PyTorch's safe loader cannot build it, whatever is allowed.
            allowed_classes[name] = allowed

        archive.writestr("allowed.json", json.dumps(allowed_classes, indent=1))


if __name__ == "__main__":
    write_archive(sys.argv[1])
