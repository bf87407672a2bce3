"""The families of continuous wavelets, each as a function of time and of frequency.

Time is in samples at scale 1, and frequency in cycles per sample. Gaussian tails are held at a
floor far below rounding, because subnormal numbers are slow.
"""

import abc
import dataclasses
import math

import torch
from torch import Tensor


class Family(abc.ABC):
    """A wavelet whose Fourier transform is ``1j ** quarter_turns * amplitude(f)``."""

    @abc.abstractmethod
    def waveform(self, t: Tensor) -> Tensor:
        """The wavelet at the times ``t``."""

    @abc.abstractmethod
    def amplitude(self, f: Tensor) -> Tensor:
        """The real factor of its Fourier transform at the frequencies ``f``."""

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
        return True

    @property
    def quarter_turns(self) -> int:
        return 0


@dataclasses.dataclass(frozen=True)
class GaussianDerivative(Family):
    """``sign`` times a derivative of ``exp(-u^2 - i carrier u)``, at unit energy.

    Here ``u = t / width``.
    """

    order: int
    sign: int = 1
    carrier: int = 0
    width: float = 1.0

    def waveform(self, t: Tensor) -> Tensor:
        u = t / self.width
        z = u + 0.5j * self.carrier if self.carrier else u
        before, hermite = torch.zeros_like(z), torch.ones_like(z)
        for n in range(self.order):
            before, hermite = hermite, 2 * z * hermite - 2 * n * before
        gain: float = self._gain * (-1) ** self.order / math.sqrt(self.width)
        return hermite * torch.exp(-z * z - self.carrier**2 / 4) * gain

    def amplitude(self, f: Tensor) -> Tensor:
        omega = (2 * math.pi * self.width * f).clamp(-17, 16)
        gain = self._gain * math.sqrt(math.pi * self.width)
        return gain * omega.pow(self.order) * torch.exp((omega + self.carrier).square() / -4)

    @property
    def peak(self) -> float:
        omega = (self.carrier + math.sqrt(self.carrier**2 + 8 * self.order)) / 2
        return (-omega if self.carrier else omega) / (2 * math.pi * self.width)

    @property
    def highest(self) -> float:
        return 17 / (2 * math.pi * self.width)

    @property
    def reach(self) -> float:
        return 7 * self.width

    @property
    def bounds(self) -> tuple[float, float]:
        return (-5.0, 5.0) if self.width == 1 else (-8.0, 8.0)

    @property
    def is_complex(self) -> bool:
        return self.carrier != 0

    @property
    def quarter_turns(self) -> int:
        return self.order

    @property
    def _gain(self) -> float:
        # By Parseval's identity, the energy is a moment of a normal law centred on the carrier.
        before, moment = 0, 1
        for n in range(2 * self.order):
            before, moment = moment, self.carrier * moment + n * before
        return self.sign / math.sqrt(math.sqrt(math.pi / 2) * moment)


@dataclasses.dataclass(frozen=True)
class Morlet(Family):
    """``exp(-t^2 / bandwidth + 2 pi i centre t) / sqrt(pi bandwidth)``."""

    bandwidth: float
    centre: float

    def waveform(self, t: Tensor) -> Tensor:
        gain = 1 / math.sqrt(math.pi * self.bandwidth)
        return gain * torch.exp(-t * t / self.bandwidth + 2j * math.pi * self.centre * t)

    def amplitude(self, f: Tensor) -> Tensor:
        return _decay((f - self.centre).square() * (-(math.pi**2) * self.bandwidth))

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
    """``exp(-t^2 / bandwidth) cos(2 pi centre t)``."""

    def waveform(self, t: Tensor) -> Tensor:
        return torch.exp(-t * t / self.bandwidth) * torch.cos(2 * math.pi * self.centre * t)

    def amplitude(self, f: Tensor) -> Tensor:
        both = Morlet.amplitude(self, f) + Morlet.amplitude(self, -f)
        return both * (math.sqrt(math.pi * self.bandwidth) / 2)

    @property
    def is_complex(self) -> bool:
        return False


@dataclasses.dataclass(frozen=True)
class FrequencySpline(Family):
    """``sqrt(bandwidth) sinc(bandwidth t / order)^order exp(2 pi i centre t)``.

    Its amplitude is a B-spline. Order 1 is Shannon's wavelet.
    """

    order: int
    bandwidth: float
    centre: float

    def waveform(self, t: Tensor) -> Tensor:
        envelope = torch.sinc(self.bandwidth / self.order * t) ** self.order
        return math.sqrt(self.bandwidth) * envelope * torch.exp(2j * math.pi * self.centre * t)

    def amplitude(self, f: Tensor) -> Tensor:
        m = self.order
        inside = m / 2 - (f - self.centre).abs() * (m / self.bandwidth)  # From the nearer edge.
        if m == 1:  # A frequency on the edge counts half, whichever way it was rounded.
            on_edge = inside.abs() < 1e-12
            return torch.where(on_edge, 0.5, (inside > 0).to(f.dtype)) / math.sqrt(self.bandwidth)
        spline, weight = torch.zeros_like(f), 1 / math.gamma(m)
        for k in range((m + 1) // 2):
            spline = spline + weight * (inside - k).clamp(min=0) ** (m - 1)
            weight *= (k - m) / (k + 1)
        return spline * (m / math.sqrt(self.bandwidth))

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
    """The amplitude ``w^beta exp(-w^gamma)`` for ``w = 2 pi f > 0``, at unit energy."""

    gamma: float
    beta: float

    def waveform(self, t: Tensor) -> Tensor:
        """By the midpoint rule, as there is no closed form. It holds within the `reach`."""
        highest = self.highest
        count = max(math.ceil(4 * self.reach * highest), 512)
        f = (torch.arange(count, dtype=t.dtype, device=t.device) + 0.5) * (highest / count)
        waves = torch.exp(2j * math.pi * t[..., None] * f)
        return (waves * self.amplitude(f)).mean(-1) * highest

    def amplitude(self, f: Tensor) -> Tensor:
        gamma, beta, r = self.gamma, self.beta, (2 * self.beta + 1) / self.gamma
        log_gain = (math.log(2 * math.pi * gamma) + r * math.log(2) - math.lgamma(r)) / 2
        log_peak = log_gain + beta / gamma * (math.log(beta / gamma) - 1)
        u = (gamma * torch.log(torch.where(f > 0, f / self.peak, 1))).clamp(max=50)
        return torch.where(f > 0, math.exp(log_peak) * _decay(beta / gamma * (1 + u - u.exp())), 0)

    @property
    def peak(self) -> float:
        return math.pow(self.beta / self.gamma, 1 / self.gamma) / (2 * math.pi)

    @property
    def highest(self) -> float:
        ratio = self.gamma / self.beta
        return self.peak * math.pow(1 + 9 * math.sqrt(ratio) + 40 * ratio, 1 / self.gamma)

    @property
    def reach(self) -> float:
        # Far from the middle, the wavelet decays like t^-(beta + 1).
        gamma, beta = self.gamma, self.beta
        log_tail = math.log(gamma) + math.lgamma(beta + 1) - math.lgamma((beta + 1) / gamma)
        tail = math.exp((log_tail - math.log(1e-12)) / (beta + 1))
        return min(max(tail, 12 * self._duration), 64 * self._duration)

    @property
    def bounds(self) -> tuple[float, float]:
        return -8 * self._duration, 8 * self._duration

    @property
    def _duration(self) -> float:
        """The standard deviation of the Gaussian that the envelope resembles."""
        return math.sqrt(self.beta * self.gamma) / (2 * math.pi * self.peak)


def _decay(exponent: Tensor) -> Tensor:
    return exponent.clamp(min=-50).exp()
