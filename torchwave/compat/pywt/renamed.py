"""Old names, which warn."""

from collections.abc import Callable
from typing import Any

from torchwave.compat.pywt.continuous import central_frequency, integrate_wavelet, scale2frequency
from torchwave.compat.pywt.wavelets import orthogonal_filter_bank
from torchwave.runtime.checks import warn


def _renamed(old: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **kwargs: Any) -> Any:
        warn(f"{old} is now called {function.__name__}", DeprecationWarning)
        return function(*args, **kwargs)

    return call


centrfrq = _renamed("centrfrq", central_frequency)
intwave = _renamed("intwave", integrate_wavelet)
orthfilt = _renamed("orthfilt", orthogonal_filter_bank)
scal2frq = _renamed("scal2frq", scale2frequency)
