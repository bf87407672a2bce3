"""The processor that Numba compiles for, which is this one unless ``NUMBA_CPU_NAME`` is set."""

import llvmlite.binding
import numba


def _enabled_features() -> set[str]:
    """The instruction set extensions, from LLVM's list, which reads like ``+avx,-sse4a``."""
    listed = numba.config.CPU_FEATURES
    if listed is None:
        listed = llvmlite.binding.get_host_cpu_features().flatten()
    return {name[1:] for name in listed.split(",") if name.startswith("+")}


def _register_bytes(features: set[str]) -> int:
    """The width of a SIMD register."""
    if "avx512f" in features:
        return 64
    if "avx" in features:
        return 32
    return 16


_FEATURES = _enabled_features()

REGISTER_BYTES = _register_bytes(_FEATURES)
CONVERTS_FLOAT16 = bool(_FEATURES & {"f16c", "neon"})

# With NUMBA_BOUNDSCHECK=1, the kernels check every address before they use it.
CHECKS_BOUNDS = bool(numba.config.BOUNDSCHECK)
