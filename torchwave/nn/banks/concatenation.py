"""Joining banks of one size as the channels of one bank, so that one transform tries them all."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from torchwave.banks.filter_bank import (
    FilterBank,
    attach_lifting,
    attach_stages,
    lifting_of,
    stages_of,
)


def concatenate_channels(banks: Sequence[FilterBank]) -> FilterBank:
    """Join banks, with the stages or lifting steps that they carry. A lone bank stays as it is."""
    first = banks[0]
    if len(banks) == 1:
        return first

    if len({(bank.analysis.shape, bank.stride, bank.multiplicity) for bank in banks}) > 1:
        raise _unlike_banks("sizes")
    joined = FilterBank(
        _concatenate((bank.analysis for bank in banks), ndim=2),
        _concatenate((bank.synthesis for bank in banks), ndim=2),
        stride=first.stride,
        multiplicity=first.multiplicity,
    )

    _attach_joined_stages(joined, banks)
    _attach_joined_lifting(joined, banks)
    return joined


def _attach_joined_stages(joined: FilterBank, banks: Sequence[FilterBank]) -> None:
    carried = [stages for stages in map(stages_of, banks) if stages is not None]
    if not carried:
        return

    layouts = {(stages.shifts, stages.centring) for stages in carried}
    if len(layouts) > 1 or len(carried) < len(banks):
        raise _unlike_banks("shifts and centring")
    layers = _concatenate((stages.layers for stages in carried), ndim=3)
    attach_stages(joined, carried[0]._replace(layers=layers))


def _attach_joined_lifting(joined: FilterBank, banks: Sequence[FilterBank]) -> None:
    carried = [lifting for lifting in map(lifting_of, banks) if lifting is not None]
    if not carried:
        return

    layouts = {(lifting.steps, lifting.shifts, lifting.mirrored) for lifting in carried}
    if len(layouts) > 1 or len(carried) < len(banks):
        raise _unlike_banks("lifting steps")
    taps = torch.cat([lifting.taps for lifting in carried])
    scales = torch.cat([lifting.scales for lifting in carried])
    attach_lifting(joined, carried[0]._replace(taps=taps, scales=scales))


def _concatenate(tensors: Iterable[Tensor], ndim: int) -> Tensor:
    """Join tensors along their dim of channels. One of only ``ndim`` dims is a single channel."""
    return torch.cat([x[None] if x.ndim == ndim else x for x in tensors])


def _unlike_banks(what: str) -> ValueError:
    return ValueError(f"forward() must return banks of the same {what} at any parameters")
