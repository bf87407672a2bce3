"""The processor that Numba compiles for, which is this one unless ``NUMBA_CPU_NAME`` is set."""

import sys

import llvmlite.binding
import numba


def _enabled_features() -> set[str]:
    """The instruction set extensions, from LLVM's list, which reads like ``+avx,-sse4a``."""
    listed = numba.config.CPU_FEATURES
    if listed is None:
        try:
            listed = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot ask every system. Numba then lists none either.
            listed = ""
    return {name[1:] for name in listed.split(",") if name.startswith("+")}


def _register_bytes(features: set[str]) -> int:
    """The width of a SIMD register."""
    if "avx512f" in features:
        return 64
    if "avx" in features:
        return 32
    return 16


_FEATURES = _enabled_features()
_TRIPLE = llvmlite.binding.get_process_triple()  # Such as "arm64-apple-darwin24.1.0".

REGISTER_BYTES = _register_bytes(_FEATURES)

# Every 64-bit ARM has the instructions, although on macOS LLVM may list no feature at all.
CONVERTS_FLOAT16 = "f16c" in _FEATURES or _TRIPLE.startswith(("arm64", "aarch64"))

# With NUMBA_BOUNDSCHECK=1, the kernels check every address before they use it.
CHECKS_BOUNDS = bool(numba.config.BOUNDSCHECK)

# All that machine code depends on besides its source. Several machines may share one cache.
DESCRIPTION = (
    _TRIPLE,
    numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name(),
    sorted(_FEATURES),
    bool(numba.config.ENABLE_AVX),
    int(numba.config.OPT),
    CHECKS_BOUNDS,
    numba.__version__,
    llvmlite.__version__,
    sys.version,
)
