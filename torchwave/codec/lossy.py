"""Lossy streams of one tensor, at any step of the quantiser.

Meeting a size takes several tries, so the transform is done once and kept. A step here is in the
fixed-point units of `samples.FixedPointMap`, unless it is called the user's.
"""

import math

from torch import Tensor

from torchwave.codec import entropy, quantiser
from torchwave.codec.color import Integers
from torchwave.codec.compact.many_bands import LayeredBank
from torchwave.codec.layout import Layout
from torchwave.codec.prediction import to_differences
from torchwave.codec.samples import PRECISION, FixedPointMap

COARSEST_LOG_STEP = 62.0  # The base-2 logarithm of the largest step that is ever taken.

# No band gets a finer step than this, beside which the transform's own rounding is still small.
_FINEST_BAND_STEP = 16

# The decoder multiplies in 256ths of a step, which would overflow for a larger coefficient.
_LARGEST_COEFFICIENT = 2**53
_PRECISIONS = range(PRECISION, 0, -6)


class LossyEncoder:
    """The transform of a tensor that is not empty, ready to be quantised and coded."""

    def __init__(self, x: Tensor, layout: Layout) -> None:
        self.layout = layout
        self.precision, self.sample_map, self.bands = _transform(x, layout)

        self.gains = quantiser.band_gains(layout)
        largest_gain = max(map(max, self.gains))
        self.finest_step = _FINEST_BAND_STEP * max(largest_gain, 1) * _matrix_rounding(layout)

    def to_fixed_point(self, user_log_step: float) -> float:
        """Make a step from its base-2 logarithm in the units of the samples."""
        return math.exp2(min(user_log_step + self.sample_map.exponent, COARSEST_LOG_STEP))

    def to_user_log_step(self, step: float) -> float:
        """Undo `to_fixed_point`. The user's step itself might lie beyond the range of floats."""
        return math.log2(step) - self.sample_map.exponent

    def check_step(self, user_step: float) -> None:
        """Refuse a step that is finer than the fixed-point numbers can honour."""
        if self.to_fixed_point(math.log2(user_step)) < self.finest_step:
            # The message rounds to two digits, so it adds 5% to name a step that is allowed.
            least = math.ldexp(self.finest_step, -self.sample_map.exponent)
            raise ValueError(
                f"step must be at least {1.05 * least:.2g} for these values, which lossy coding "
                f"holds to {self.precision} bits; got {user_step}. step=None is lossless"
            )

    def stream(self, step: float) -> bytes:
        """The whole stream at this step."""
        codes = [[quantiser.step_code(step / gain) for gain in gains] for gains in self.gains]

        header = self.layout.start_header()
        self.sample_map.write(header)
        quantiser.write_step_codes(header, codes)

        # The approximation is quantised here, and the details while they are coded.
        approx, *details = self.bands
        approx_codes, *detail_codes = codes
        differences = to_differences(quantiser.quantise(approx, approx_codes))
        scales = [quantiser.reciprocal_steps(each).ravel().tolist() for each in detail_codes]
        return header.seal(entropy.encode_bands([differences, *details], self.layout, scales))


def _transform(x: Tensor, layout: Layout) -> tuple[int, FixedPointMap, list[Integers]]:
    """The highest precision at which no coefficient is too large, with its map and its bands.

    Integer lifting does not scale its bands, so the lowpass of some banks triples at each level.
    Over the many levels of a long signal, that leaves fewer bits for the samples.
    """
    x = layout.to_standard_form(x)
    for precision in _PRECISIONS:
        sample_map, numbers = FixedPointMap.choose(x, precision)
        bands = [band.contiguous().numpy() for band in layout.split(numbers)]
        if all(map(_is_in_range, bands)):
            return precision, sample_map, bands

    raise ValueError(
        f"this wavelet's coefficients grow too large for lossy coding at level={layout.levels}; "
        "take a lower level"
    )


def _matrix_rounding(layout: Layout) -> float:
    """How much more than lifting steps the matrices round, as a row's errors add up."""
    banks = [bank for level in layout.banks for bank in level]
    terms = [bank.length for bank in banks if isinstance(bank, LayeredBank)]
    terms += [rotation.channels for rotation in layout.rotations]
    return math.sqrt(max(terms, default=1))


def _is_in_range(band: Integers) -> bool:
    return band.size == 0 or max(-int(band.min()), int(band.max())) <= _LARGEST_COEFFICIENT
