"""Real images that scikit-image ships, none of which any default was tuned on."""

import numpy as np
import skimage

GREY = ["moon", "grass", "gravel", "text", "page", "cell", "clock"]
COLOR = ["chelsea", "coffee", "rocket", "immunohistochemistry"]


def photograph(name: str) -> np.ndarray:
    """8 bits, as ``[height, width]`` or ``[height, width, 3]``."""
    return np.array(getattr(skimage.data, name)())


def grey(name: str) -> np.ndarray:
    """Floats from 0 to 1."""
    image = photograph(name)
    return skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255


def psnr(found: object, truth: np.ndarray, peak: float = 1) -> float:
    return float(10 * np.log10(peak**2 / np.square(np.asarray(found, float) - truth).mean()))
