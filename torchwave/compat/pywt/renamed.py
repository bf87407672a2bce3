"""The deprecated names of four functions, which still work, with a warning."""

from collections.abc import Callable
from typing import Any

from torchwave.compat.pywt.continuous import central_frequency, integrate_wavelet, scale2frequency
from torchwave.compat.pywt.wavelets import orthogonal_filter_bank
from torchwave.runtime.checks import warn


def _deprecated_alias(old_name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **kwargs: Any) -> Any:
        warn(f"{old_name} is now called {function.__name__}", DeprecationWarning)
        return function(*args, **kwargs)

    call.__doc__ = f"Call `{function.__name__}` by its deprecated name, with a warning."
    return call


centrfrq = _deprecated_alias("centrfrq", central_frequency)
intwave = _deprecated_alias("intwave", integrate_wavelet)
orthfilt = _deprecated_alias("orthfilt", orthogonal_filter_bank)
scal2frq = _deprecated_alias("scal2frq", scale2frequency)
