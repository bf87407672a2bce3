"""Scoring a transform by the real error of keeping only its largest coefficients."""

import dataclasses
import math

import torch
from torch import Tensor

from torchwave.nn.learned.transform import LearnedTransform
from torchwave.runtime.distributed import Ranks

# Scores are cut off here. Beyond it they would only compare the rounding errors of float32.
_HIGHEST_SCORE = 100.0

# One tile may be unlike all the others, so several are judged, up to so many numbers.
_SEVERAL_TILES = 8
_MOST_NUMBERS = 2**20

_LEAST_ENERGY = 1e-30  # Of a tile that counts. The loudest has a magnitude of about 1.


@dataclasses.dataclass(frozen=True)
class Judge:
    """Scores transforms on some tiles ``[tiles, channels, *sizes]``, on all ranks together."""

    tiles: Tensor
    keep: float
    ranks: Ranks

    # If so, the tiles are pieces of one signal. They share the kept coefficients, and one score.
    joint: bool = False

    @classmethod
    def on_first(cls, tiles: Tensor, numbers: int, keep: float, ranks: Ranks) -> "Judge":
        """A judge of as many tiles as hold about so many numbers; but of several, if it can be."""
        size = tiles[0].numel()
        several = min(_SEVERAL_TILES, _MOST_NUMBERS // size)
        return cls(tiles[: max(numbers // size, several, 1)], keep, ranks)

    @torch.no_grad()
    def __call__(self, transform: LearnedTransform) -> float:
        """The signal-to-error ratio in dB, as a mean over the tiles.

        So a quiet tile counts as much as a loud one. A constant one does not count.
        """
        c = transform(self.tiles)
        flat = c.flatten()
        scored = 1 if self.joint else len(flat)
        kept = _keep_largest(flat.reshape(scored, -1), self.keep).view(flat.shape)
        errors = _energies(transform.inverse(c.unflatten(kept)) - self.tiles, scored)

        rows = self.tiles.flatten(2)
        energies = _energies(rows - rows.mean(-1, keepdim=True), scored)
        varies = (rows != rows[..., :1]).reshape(scored, -1).any(1) & (energies > _LEAST_ENERGY)
        scores = (10 * (energies / errors).log10()).clamp(max=_HIGHEST_SCORE)

        own = torch.stack([torch.where(varies, scores, 0.0).sum(), varies.sum()])
        total, count = self.ranks.sum(own).tolist()
        return total / max(count, 1) if math.isfinite(total) else -_HIGHEST_SCORE

    def sample_count(self) -> int:
        """The number of samples that are judged, over all channels and ranks."""
        return int(self.ranks.sum(torch.tensor(self.tiles.numel(), device="cpu")))


def _keep_largest(coefficients: Tensor, keep: float) -> Tensor:
    """Zero all but the largest share ``keep`` along the last dim."""
    count = max(round(keep * coefficients.shape[-1]), 1)
    places = coefficients.abs().topk(count, sorted=False).indices
    is_kept = torch.zeros_like(coefficients, dtype=torch.bool).scatter(-1, places, value=True)
    return coefficients * is_kept


def _energies(tiles: Tensor, count: int) -> Tensor:
    return tiles.abs().square().reshape(count, -1).sum(1)
