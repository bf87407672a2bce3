"""How a learned denoiser did beside `denoise`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from torchwave.catalog.names import wavelets
from torchwave.denoising.options import check_options
from torchwave.functional.arguments import as_dims
from torchwave.nn.learned.file import take, take_number
from torchwave.nn.learned.report import report_text
from torchwave.runtime.checks import as_integer

# A smaller gain in dB could be chance, and would not be worth the time that the filters take.
LEAST_GAIN = 0.1

MOST_LEVELS = 12

_OPTIONS = ["wavelet", "level", "threshold", "rule", "transform"]


@dataclasses.dataclass(frozen=True, repr=False)
class DenoiserReport:
    """Signal-to-noise ratios in dB on held-out data. ``print`` shows them, with a verdict.

    Attributes:
        noisy: That of the noisy input.
        denoise: That of `torchwave.denoise` with the ``options``.
        before: That of the learned filters as they started.
        after: That of the learned filters after training.
        options: The arguments with which `torchwave.denoise` did best on the training data.
        sigma: The standard deviation of the noise.
        dim: The dims of one signal.
        steps: The steps of training.
        held_out: The number of clean samples on which the scores were taken.
    """

    noisy: float
    denoise: float
    before: float
    after: float
    options: dict[str, Any]
    sigma: float
    dim: tuple[int, ...]
    steps: int
    held_out: int

    @property
    def paid(self) -> bool:
        """Whether the learned filters beat `torchwave.denoise` clearly, and so are in use."""
        return self.after - self.denoise >= LEAST_GAIN

    @property
    def gain(self) -> float:
        """The dB by which the denoiser beats `torchwave.denoise`; 0 if learning did not pay."""
        return self.after - self.denoise if self.paid else 0.0

    def __repr__(self) -> str:
        heading = (
            f"Signal-to-noise ratio in dB on {self.held_out:,} held-out samples along "
            f"dim={self.dim}, with noise of sigma={self.sigma:.4g}:"
        )
        return report_text(heading, self._table(), self._verdict())

    def _table(self) -> str:
        rows = [
            (" ", "the noisy input", self.noisy),
            (" " if self.paid else "*", "denoise with its best options", self.denoise),
            (" ", "the filters before learning", self.before),
            ("*" if self.paid else " ", f"the filters after {self.steps} steps", self.after),
        ]
        lines = [f"  {'method':32}  score    gain"]
        for mark, method, score in rows:
            lines.append(f"{mark} {method:32}{score:7.2f}  {score - self.denoise:+6.2f}")
        return "\n".join(lines)

    def _verdict(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self.options.items())
        if self.paid:
            return f"Learning gains {self.gain:.2f} dB over denoise, which did best with {options}."
        return (
            f"Learning did not pay: the filters did not beat denoise by {LEAST_GAIN} dB. So this "
            f"denoiser gives what denoise gives with its best options: {options}."
        )


def report_entries(report: DenoiserReport) -> dict[str, Any]:
    """The report as JSON values."""
    return dataclasses.asdict(report)


def report_from_entries(entries: Any) -> DenoiserReport:
    """The inverse of `report_entries`, which checks each entry."""
    return DenoiserReport(
        noisy=take_number(entries, "noisy"),
        denoise=take_number(entries, "denoise"),
        before=take_number(entries, "before"),
        after=take_number(entries, "after"),
        options=check_denoise_options("options", take(entries, "options")),
        sigma=take_number(entries, "sigma"),
        dim=as_dims(take(entries, "dim", list)),
        steps=take(entries, "steps", int),
        held_out=take(entries, "held_out", int),
    )


def check_denoise_options(name: str, given: Any) -> dict[str, Any]:
    """Return a copy of some arguments of `denoise`, provided that a file can hold them."""
    if not isinstance(given, Mapping) or set(given) != set(_OPTIONS):
        raise ValueError(f"{name} must be a dict with the keys {_OPTIONS}, got {given!r:.200}")
    if any(value is None for value in given.values()):
        raise ValueError(f"{name} must give each option a value, got {given!r:.200}")
    if not isinstance(given["wavelet"], str) or given["wavelet"] not in wavelets():
        raise ValueError(
            f"the wavelet of {name} must be a name that torchwave.wavelets() lists, got "
            f"{given['wavelet']!r:.60}"
        )

    checked = check_options(
        1,
        (-1,),
        wavelet=given["wavelet"],
        threshold=given["threshold"],
        rule=given["rule"],
        transform=given["transform"],
        mode=None,
        channel_dim=1,
    )
    return {
        "wavelet": given["wavelet"],
        "level": as_integer("level", given["level"], 1, MOST_LEVELS),
        "threshold": checked.threshold,
        "rule": checked.rule,
        "transform": checked.transform,
    }
