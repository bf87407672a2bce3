"""Real images that scikit-image and PyWavelets ship.

The codec was tuned on none of them. The denoiser's defaults were chosen with `GREY` and `COLOR` in
sight, and without `UNSEEN`.
"""

import numpy as np
import pywt
import skimage

GREY = ["moon", "grass", "gravel", "text", "page", "cell", "clock"]
COLOR = ["chelsea", "coffee", "rocket", "immunohistochemistry"]
UNSEEN = ["aero", "ascent", "hubble_deep_field", "microaneurysms", "retina", "stereo_motorcycle"]


def photograph(name: str) -> np.ndarray:
    """8 bits, as ``[height, width]`` or ``[height, width, 3]``."""
    found = getattr(pywt.data if name in ("aero", "ascent") else skimage.data, name)()
    return np.array(found[0] if isinstance(found, tuple) else found)


def grey(name: str) -> np.ndarray:
    """Floats from 0 to 1."""
    image = photograph(name)
    return skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255


def psnr(found: object, truth: np.ndarray, peak: float = 1) -> float:
    return float(10 * np.log10(peak**2 / np.square(np.asarray(found, float) - truth).mean()))
