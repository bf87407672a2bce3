"""A two-band bank as lifting steps, each of which adds a filtered half of the signal to the other.

See Daubechies and Sweldens (1998). Half 0 is the even samples, and half 1 the odd ones.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchwave.banks.stages import Stages
from torchwave.runtime.checks import as_boolean, as_integer

LONGEST = 2048  # Taps.
FEW_BITS = 8  # With so few after the point, a product cannot overflow before the result would.


class Step(NamedTuple):
    """``half[target][n] += sum_k taps[k] * half[1 - target][n + start + k]``."""

    target: int  # 1 predicts, and 0 updates.
    start: int
    length: int


class Rounded(NamedTuple):
    """Steps from integers to integers. The taps of each are whole numbers over ``2^bits``."""

    steps: tuple[Step, ...]
    taps: Sequence[Sequence[int]]  # [channels][count]
    bits: tuple[int, ...]
    mirrored: bool


class Lifting(NamedTuple):
    """Some steps, after which band ``b`` is ``scales[b] * half[b][n + shifts[b]]``."""

    steps: tuple[Step, ...]
    taps: Tensor  # [channels, count]: those of one step after another.
    scales: Tensor  # [channels, 2]
    shifts: tuple[int, int] = (0, 0)
    mirrored: bool = True  # Whether steps see the signal mirrored at its ends, or else zeros.

    @staticmethod
    def checked(steps: Any, taps: Tensor, scales: Tensor, shifts: Any, mirrored: Any) -> "Lifting":
        """Steps from a file."""
        if not isinstance(steps, list) or any(type(s) is not list or len(s) != 3 for s in steps):
            raise ValueError("steps must be a list of [target, start, length]")
        if not isinstance(shifts, list) or len(shifts) != 2:
            raise ValueError("shifts must be a list of 2 integers")
        known = tuple(
            Step(
                as_integer("a target", to, 0, 1),
                as_integer("a start", at),
                as_integer("a length", n, 1),
            )
            for to, at, n in steps
        )
        count = sum(step.length for step in known)
        if taps.ndim != 2 or taps.shape[1] != count or scales.shape != (len(taps), 2):
            raise ValueError(f"the steps need taps [channels, {count}] and scales [channels, 2]")
        moves = as_integer("a shift", shifts[0]), as_integer("a shift", shifts[1])
        lifting = Lifting(known, taps, scales, moves, as_boolean("mirrored", mirrored))
        if max(count, lifting.length) > LONGEST:
            raise ValueError(f"lifting steps may have, and make filters of, at most {LONGEST} taps")
        return lifting

    @property
    def length(self) -> int:
        """The number of taps, centred on samples 0 and 1, that hold the filters."""
        rows, duals = [(0, 0), (1, 1)], [(0, 0), (1, 1)]  # The first and last sample of each.
        for to, start, count in self.steps:
            of, near, far = 1 - to, 2 * start, 2 * (start + count - 1)
            rows[to] = min(rows[to][0], rows[of][0] + near), max(rows[to][1], rows[of][1] + far)
            duals[of] = (
                min(duals[of][0], duals[to][0] - far),
                max(duals[of][1], duals[to][1] - near),
            )
        ends = [end + 2 * self.shifts[b] for b in range(2) for end in (*rows[b], *duals[b])]
        return 2 * max(1 - min(ends), max(ends))

    def each(self) -> list[tuple[Step, Tensor]]:
        """Every step, with its taps."""
        pieces = self.taps.split([step.length for step in self.steps], -1) if self.steps else []
        return list(zip(self.steps, pieces, strict=True))

    def filters(self) -> Tensor:
        """Taps ``[2, channels, 2, length]`` for analysis and synthesis, at the centred offset."""
        length, ones = Lifting(*self[:3]).length, torch.ones_like(self.scales[:, :1])
        rows = [pad(ones, (length // 2 - 1 + b, length // 2 - b)) for b in range(2)]
        duals = list(rows)
        # Synthesis is the inverse's transpose: each step, turned round, taken from its source.
        for step, taps in self.each():
            to, of = step.target, 1 - step.target
            for k, tap in enumerate(taps.split(1, -1)):
                move = 2 * (step.start + k)
                rows[to] = rows[to] + tap * _moved(rows[of], move)
                duals[of] = duals[of] - tap * _moved(duals[to], -move)
        spare = (self.length - length) // 2
        margins = [(spare + 2 * shift, spare - 2 * shift) for shift in self.shifts]
        analysis, synthesis = (
            torch.stack([pad(side[b], margins[b]) for b in range(2)], 1) for side in (rows, duals)
        )
        return torch.stack([analysis * self.scales[..., None], synthesis / self.scales[..., None]])


def lifting_from_stages(stages: Stages) -> Lifting:
    """An orthogonal bank's steps: three for each layer, which turns adjacent samples in place.

    No tap exceeds 1 and the scales are signs, at any length. A sample that lacks its partner is
    left alone, so the transform of a finite signal is orthogonal too.
    """
    layers = stages.layers if stages.layers.ndim == 4 else stages.layers[None]
    signs, steps, taps = [torch.ones_like(layers[:, 0, 0, 0])] * 2, [], []
    for i, layer in enumerate(layers.unbind(1)):
        first = sum(stages.shifts[i:]) % 2  # The half that has the earlier sample of each pair.
        a, c = (layer[:, :, 0] * signs[first][:, None]).unbind(1)
        b, d = (layer[:, :, 1] * signs[1 - first][:, None]).unbind(1)
        # The layer is a rotation by at most a quarter turn, and then signs, which are passed on.
        signs[first] = 1 - 2 * (a < -1e-9).to(a.dtype)
        signs[1 - first] = signs[first] * (1 - 2 * (a * d < b * c).to(a.dtype))
        cos, sin = signs[first] * a, signs[first] * b
        steps += [Step(first, first, 1), Step(1 - first, -first, 1), Step(first, first, 1)]
        taps += [sin / (1 + cos), -sin, sin / (1 + cos)]
    return Lifting(tuple(steps), torch.stack(taps, 1), torch.stack(signs, 1), mirrored=False)


def _moved(row: Tensor, places: int) -> Tensor:
    """A filter, so many samples later. Only zeros fall off its end."""
    return pad(row, (places, -places)) if places else row
