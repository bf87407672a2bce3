"""The old paths of modules, which pickles still name.

A pickle finds a class or a function by the module that defined it, and that module is private.
So a model that was saved with an earlier release asks for ``torchwave.nn.transforms.DWT``, although
`DWT` now lives elsewhere. This file answers to those paths. No code in the project imports them,
and no new module may take one.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from importlib.util import module_from_spec
from types import ModuleType
from typing import NamedTuple


class Move(NamedTuple):
    """Where a module is now, and which of its classes are named in pickles."""

    new_path: str
    stored_classes: Sequence[str] = ()


# Paths are relative to the package. A module with no stored class defines a public function, which
# a model may hold as an attribute, or the category of warnings, which users' filters name.
MOVED = {
    "banks.checks": Move("runtime.checks"),
    "banks.structured.conjugate": Move("banks.structured.conjugate_pairs", ["Conjugate"]),
    "banks.structured.cosine_sine": Move("banks.structured.linear_phase_modulated", ["CosineSine"]),
    "banks.structured.shift": Move("banks.structured.shift_pairs", ["LinearPhaseShift", "Shift"]),
    "catalog.families": Move(
        "catalog.continuous_families",
        ["FrequencySpline", "GaussianDerivative", "Morlet", "Morse", "RealMorlet"],
    ),
    "functional.coefficients": Move("functional.results.coefficients", ["Coefficients"]),
    "functional.compensation": Move("functional.discrete.compensation"),
    "functional.cwt": Move("functional.continuous.cwt"),
    "functional.dwt": Move("functional.discrete.dwt"),
    "functional.fsdwt": Move("functional.discrete.fsdwt"),
    "functional.joint": Move("functional.multiwavelet.joint_threshold"),
    "functional.lct": Move("functional.local_cosine.lct"),
    "functional.lifts": Move("functional.discrete.user_steps", ["LiftingSteps"]),
    "functional.lwt": Move("functional.discrete.lwt"),
    "functional.mra": Move("functional.discrete.mra"),
    "functional.multiplexing": Move("functional.switching.transmultiplexer"),
    "functional.mwt": Move("functional.multiwavelet.mwt"),
    "functional.packets": Move("functional.results.packets", ["Packets"]),
    "functional.scales": Move("functional.continuous.scales"),
    "functional.schedule": Move("functional.switching.segments", ["Segment"]),
    "functional.segmentation": Move("functional.local_cosine.best_segmentation"),
    "functional.sizes": Move("functional.results.band_sizes", ["Sizing"]),
    "functional.streaming": Move(
        "functional.discrete.streaming", ["StreamingDWT", "StreamingIDWT"]
    ),
    "functional.swt": Move("functional.discrete.swt"),
    "functional.tvt": Move("functional.switching.tvt"),
    "functional.wmt": Move("functional.discrete.wmt"),
    "functional.wpt": Move("functional.discrete.wpt"),
    "nn.convolution": Move("nn.blocks.convolution", ["WaveletConv"]),
    "nn.cwt": Move("nn.layers.continuous", ["CWT"]),
    "nn.householder": Move("nn.banks.householder", ["HouseholderBank"]),
    "nn.lattice": Move("nn.banks.lattice", ["LatticeBank"]),
    "nn.layer": Move("nn.layers.base", ["_FreeTaps", "_PerDim"]),
    "nn.lifting": Move("nn.banks.lifting", ["LiftingBank"]),
    "nn.loss": Move("nn.blocks.loss", ["WaveletLoss"]),
    "nn.modulated": Move("nn.banks.modulated", ["CosineModulatedBank", "LinearPhaseModulatedBank"]),
    "nn.multiwavelet": Move("nn.banks.multiwavelet", ["MultiwaveletBank"]),
    "nn.mwt": Move("nn.layers.multiwavelet", ["IMWT", "MWT"]),
    "nn.pool": Move("nn.blocks.pool", ["WaveletPool"]),
    "nn.shrink": Move("nn.blocks.shrink", ["Shrink"]),
    "nn.shuffle": Move("nn.blocks.shuffle", ["WaveletShuffle", "WaveletUnshuffle"]),
    "nn.switching": Move("nn.layers.switching", ["TVT", "Transmultiplexer"]),
    "nn.symmetric": Move("nn.banks.symmetric", ["LinearPhaseBank", "PairedBank"]),
    "nn.transforms": Move(
        "nn.layers.discrete", ["DWT", "IDWT", "ILWT", "ISWT", "IWPT", "LWT", "SWT", "WPT"]
    ),
    "nn.wmt": Move("nn.layers.w_matrix", ["IWMT", "WMT"]),
    "tasks.denoise": Move("denoising.denoise"),
    "tasks.fit": Move("fitting.fit", ["FitResult"]),
    "tasks.fourier": Move("functional.discrete.approximate_fft", ["Approximation"]),
    "tasks.selectivity": Move("properties.stopband"),
}

DISSOLVED_PACKAGES = ["tasks"]


def serve_old_paths() -> None:
    """Make every old path importable, and have stored classes keep their old names."""
    for path in DISSOLVED_PACKAGES:
        _register(path, module_from_spec(ModuleSpec(f"torchwave.{path}", None, is_package=True)))

    for old_path, move in MOVED.items():
        module = importlib.import_module(f"torchwave.{move.new_path}")
        _register(old_path, module)

        # `weights_only=True` compares the name in a file with the `__module__` of each class that
        # the user allows. With one name for ever, one list opens old files and new ones.
        for name in move.stored_classes:
            getattr(module, name).__module__ = f"torchwave.{old_path}"


def _register(path: str, module: ModuleType) -> None:
    """Do what importing ``module`` under this path would: list it, and give it to its parent."""
    full_path = f"torchwave.{path}"
    parent, _, name = full_path.rpartition(".")
    sys.modules[full_path] = module
    setattr(sys.modules[parent], name, module)
