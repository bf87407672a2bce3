"""The families of continuous wavelets, each as a function of time and of frequency.

A continuous wavelet is a short oscillation that is given by a formula, not by taps. The transform
needs only its spectrum, which is its Fourier transform. The waveform serves to draw the wavelet and
to measure its width.

Time is in samples at scale 1, and frequency in cycles per sample. The Gaussian tails of a spectrum
are held at a floor far below rounding, because arithmetic on subnormal numbers is slow.
"""

import abc
import dataclasses
import math

import torch
from torch import Tensor


class Family(abc.ABC):
    """One wavelet of a family, with its parameters. It can be hashed, and so can key a cache.

    The spectrum of every wavelet here is purely real or purely imaginary. So it is given by a real
    function and a constant factor, as ``1j ** quarter_turns * amplitude(f)``.
    """

    @abc.abstractmethod
    def waveform(self, t: Tensor) -> Tensor:
        """The wavelet's values at the times ``t``, in the shape of ``t``."""

    @abc.abstractmethod
    def amplitude(self, f: Tensor) -> Tensor:
        """The real factor of the spectrum at the frequencies ``f``. It may be negative."""

    @property
    @abc.abstractmethod
    def peak(self) -> float:
        """The frequency at which the amplitude is largest. It is negative for ``cgau``."""

    @property
    @abc.abstractmethod
    def highest(self) -> float:
        """The frequency, of either sign, beyond which the amplitude is below rounding."""

    @property
    @abc.abstractmethod
    def reach(self) -> float:
        """The time beyond which the wavelet is negligible, or small if it decays slowly."""

    @property
    @abc.abstractmethod
    def bounds(self) -> tuple[float, float]:
        """The times between which it is customary to sample the wavelet."""

    @property
    def is_complex(self) -> bool:
        """Whether the waveform is complex."""
        return True

    @property
    def quarter_turns(self) -> int:
        """The phase of the spectrum, in multiples of 90 degrees."""
        return 0


@dataclasses.dataclass(frozen=True)
class GaussianDerivative(Family):
    """A derivative of a Gaussian, at unit energy: the wavelets ``gaus``, ``cgau`` and ``mexh``.

    The function that is differentiated is ``exp(-u^2 - i carrier u)``, where ``u = t / width``.

    Args:
        order: How often it is differentiated.
        sign: A factor of 1 or -1.
        carrier: 0 for a real wavelet, and 1 for a complex one.
        width: How far the Gaussian is stretched.
    """

    order: int
    sign: int = 1
    carrier: int = 0
    width: float = 1.0

    def waveform(self, t: Tensor) -> Tensor:
        # Completing the square turns the function into exp(-z^2), times a constant.
        z = t / self.width
        if self.carrier:
            z = z + 0.5j * self.carrier

        # The n-th derivative of exp(-z^2) is itself times (-1)^n and the n-th Hermite polynomial.
        previous, hermite = torch.zeros_like(z), torch.ones_like(z)
        for n in range(self.order):
            previous, hermite = hermite, 2 * z * hermite - 2 * n * previous

        gain: float = self._gain * (-1) ** self.order / math.sqrt(self.width)
        return hermite * torch.exp(-z * z - self.carrier**2 / 4) * gain

    def amplitude(self, f: Tensor) -> Tensor:
        # The clamp holds the tails at their floor.
        omega = (2 * math.pi * self.width * f).clamp(-17, 16)
        gaussian = torch.exp((omega + self.carrier).square() / -4)

        # Each derivative multiplies the spectrum by i omega, whose i is one of the quarter turns.
        gain = self._gain * math.sqrt(math.pi * self.width)
        return gain * omega.pow(self.order) * gaussian

    @property
    def peak(self) -> float:
        omega = (self.carrier + math.sqrt(self.carrier**2 + 8 * self.order)) / 2
        if self.carrier:
            # The carrier moves the Gaussian towards the negative lobe, which becomes the larger.
            omega = -omega
        return omega / (2 * math.pi * self.width)

    @property
    def highest(self) -> float:
        return 17 / (2 * math.pi * self.width)

    @property
    def reach(self) -> float:
        return 7 * self.width

    @property
    def bounds(self) -> tuple[float, float]:
        if self.width == 1:
            return -5.0, 5.0
        return -8.0, 8.0

    @property
    def is_complex(self) -> bool:
        return self.carrier != 0

    @property
    def quarter_turns(self) -> int:
        return self.order

    @property
    def _gain(self) -> float:
        """The sign, times the factor that gives the derivative unit energy at width 1."""
        # By Parseval's identity, the energy is sqrt(pi / 2) times the moment of degree 2 * order
        # of a normal distribution, with variance 1 and the carrier as its mean.
        previous, moment = 0, 1
        for n in range(2 * self.order):
            previous, moment = moment, self.carrier * moment + n * previous

        energy = math.sqrt(math.pi / 2) * moment
        return self.sign / math.sqrt(energy)


@dataclasses.dataclass(frozen=True)
class Morlet(Family):
    """A complex tone under a Gaussian window: the wavelets ``cmor``.

    The waveform is ``exp(-t^2 / bandwidth + 2 pi i centre t) / sqrt(pi bandwidth)``.

    Args:
        bandwidth: Twice the variance of the window. Despite the customary name, a larger value
            makes the band of frequencies narrower.
        centre: The frequency of the tone.
    """

    bandwidth: float
    centre: float

    def waveform(self, t: Tensor) -> Tensor:
        gain = 1 / math.sqrt(math.pi * self.bandwidth)
        return gain * torch.exp(-t * t / self.bandwidth + 2j * math.pi * self.centre * t)

    def amplitude(self, f: Tensor) -> Tensor:
        return _exp_with_floor((f - self.centre).square() * (-(math.pi**2) * self.bandwidth))

    @property
    def peak(self) -> float:
        return self.centre

    @property
    def highest(self) -> float:
        return self.centre + 2.1 / math.sqrt(self.bandwidth)

    @property
    def reach(self) -> float:
        return 6 * math.sqrt(self.bandwidth)

    @property
    def bounds(self) -> tuple[float, float]:
        return -8.0, 8.0


@dataclasses.dataclass(frozen=True)
class RealMorlet(Morlet):
    """A cosine under a Gaussian window: the wavelet ``morl``.

    The waveform is ``exp(-t^2 / bandwidth) cos(2 pi centre t)``.
    """

    def waveform(self, t: Tensor) -> Tensor:
        return torch.exp(-t * t / self.bandwidth) * torch.cos(2 * math.pi * self.centre * t)

    def amplitude(self, f: Tensor) -> Tensor:
        # A cosine is the mean of two complex tones, of opposite frequencies.
        both_lobes = Morlet.amplitude(self, f) + Morlet.amplitude(self, -f)
        return both_lobes * (math.sqrt(math.pi * self.bandwidth) / 2)

    @property
    def is_complex(self) -> bool:
        return False


@dataclasses.dataclass(frozen=True)
class FrequencySpline(Family):
    """A wavelet whose spectrum is a B-spline: the wavelets ``fbsp`` and ``shan``.

    The spectrum is zero outside one band, so the waveform decays slowly. It is
    ``sqrt(bandwidth) sinc(bandwidth t / order)^order exp(2 pi i centre t)``.

    Args:
        order: The number of polynomial pieces in the spline. Order 1 is a box, which gives
            Shannon's wavelet, and order 2 is a triangle.
        bandwidth: The width of the band.
        centre: The frequency in the middle of the band.
    """

    order: int
    bandwidth: float
    centre: float

    def waveform(self, t: Tensor) -> Tensor:
        envelope = torch.sinc(self.bandwidth / self.order * t) ** self.order
        return math.sqrt(self.bandwidth) * envelope * torch.exp(2j * math.pi * self.centre * t)

    def amplitude(self, f: Tensor) -> Tensor:
        order = self.order
        # The distance inwards from the nearer edge of the band, counted in pieces of the spline.
        from_edge = order / 2 - (f - self.centre).abs() * (order / self.bandwidth)

        if order == 1:
            # A frequency on the edge counts half, whichever way it was rounded.
            is_on_edge = from_edge.abs() < 1e-12
            box = torch.where(is_on_edge, 0.5, (from_edge > 0).to(f.dtype))
            return box / math.sqrt(self.bandwidth)

        # A B-spline is a sum of powers that each start at one knot, with alternating binomial
        # weights. It is symmetric, so only the knots before its middle are needed.
        spline = torch.zeros_like(f)
        weight = 1 / math.gamma(order)
        for knot in range((order + 1) // 2):
            spline = spline + weight * (from_edge - knot).clamp(min=0) ** (order - 1)
            weight *= (knot - order) / (knot + 1)
        return spline * (order / math.sqrt(self.bandwidth))

    @property
    def peak(self) -> float:
        return self.centre

    @property
    def highest(self) -> float:
        return self.centre + self.bandwidth / 2

    @property
    def reach(self) -> float:
        return 64 / self.bandwidth

    @property
    def bounds(self) -> tuple[float, float]:
        return -20.0, 20.0


@dataclasses.dataclass(frozen=True)
class Morse(Family):
    """A generalised Morse wavelet, at unit energy. It is analytic: it has no negative frequencies.

    The spectrum is proportional to ``w^beta exp(-w^gamma)``, for ``w = 2 pi f > 0``.

    Args:
        gamma: How steeply the spectrum falls above its peak. At 3 it is nearly symmetric.
        beta: How steeply it rises from zero. A larger value gives more oscillations.
    """

    gamma: float
    beta: float

    def waveform(self, t: Tensor) -> Tensor:
        """The wavelet's values at the times ``t``, which must lie within its `reach`."""
        # There is no closed form, so the spectrum is integrated by the midpoint rule. That makes
        # the wavelet repeat in time, and this many points put the repeats four reaches apart.
        highest = self.highest
        points = max(math.ceil(4 * self.reach * highest), 512)
        f = (torch.arange(points, dtype=t.dtype, device=t.device) + 0.5) * (highest / points)

        tones = torch.exp(2j * math.pi * t[..., None] * f)
        return (tones * self.amplitude(f)).mean(-1) * highest

    def amplitude(self, f: Tensor) -> Tensor:
        # The power w^beta alone can overflow, so the spectrum is taken relative to its peak. With
        # u = log((f / peak)^gamma), that is exp(beta / gamma * (1 + u - exp(u))).
        is_positive = f > 0
        relative_frequency = torch.where(is_positive, f / self.peak, 1)
        u = (self.gamma * torch.log(relative_frequency)).clamp(max=50)
        relative_amplitude = _exp_with_floor(self.beta / self.gamma * (1 + u - u.exp()))
        return torch.where(is_positive, self._peak_amplitude * relative_amplitude, 0)

    @property
    def peak(self) -> float:
        return math.pow(self.beta / self.gamma, 1 / self.gamma) / (2 * math.pi)

    @property
    def highest(self) -> float:
        # The amplitude is about exp(-40) of its peak here. The square root achieves that for a
        # narrow spectrum, which is nearly Gaussian, and the last term for a wide one.
        ratio = self.gamma / self.beta
        return self.peak * math.pow(1 + 9 * math.sqrt(ratio) + 40 * ratio, 1 / self.gamma)

    @property
    def reach(self) -> float:
        # Far from its middle, the wavelet is its middle value times exp(log_tail) / t^(beta + 1).
        gamma, beta = self.gamma, self.beta
        log_tail = math.log(gamma) + math.lgamma(beta + 1) - math.lgamma((beta + 1) / gamma)
        end_of_tail = math.exp((log_tail - math.log(1e-12)) / (beta + 1))

        # The Gaussian middle must fit too, and the very long tail of a small beta is cut short.
        return min(max(end_of_tail, 12 * self._duration), 64 * self._duration)

    @property
    def bounds(self) -> tuple[float, float]:
        return -8 * self._duration, 8 * self._duration

    @property
    def _peak_amplitude(self) -> float:
        """The amplitude at the `peak` that gives the wavelet unit energy."""
        gamma, beta = self.gamma, self.beta

        # With no gain, the energy would be Gamma(r) / (2 pi gamma 2^r).
        r = (2 * beta + 1) / gamma
        log_gain = (math.log(2 * math.pi * gamma) + r * math.log(2) - math.lgamma(r)) / 2
        return math.exp(log_gain + beta / gamma * (math.log(beta / gamma) - 1))

    @property
    def _duration(self) -> float:
        """The standard deviation of the Gaussian that the envelope resembles."""
        return math.sqrt(self.beta * self.gamma) / (2 * math.pi * self.peak)


def _exp_with_floor(exponent: Tensor) -> Tensor:
    """The exponential, held at a floor that keeps it well clear of the subnormal numbers."""
    return exponent.clamp(min=-50).exp()
