"""Which lifting steps a bank has.

A bank that carries steps keeps them, and an orthogonal one gets them from its stages. Any other is
factored by Euclid's algorithm, which reads the values of its taps.
"""

import torch

from torchwave.banks import lifting_factorisation
from torchwave.banks.filter_bank import TOLERANCE, FilterBank, lifting_of, stages_of
from torchwave.banks.lifting import Lifting, lifting_from_stages
from torchwave.banks.orthogonal.factorisation import canonical_stages
from torchwave.banks.snapshot import can_freeze
from torchwave.catalog.resolve import Source, derived_from_bank, is_factored
from torchwave.runtime.checks import warn
from torchwave.runtime.devices import widest_float
from torchwave.runtime.tracing import to_numpy

_MOST_TAPS = 512  # Euclid's algorithm has lost all its digits long before.


def lifting_on(source: Source, device: torch.device) -> Lifting:
    """The lifting steps of a bank, on ``device``. Those of a fixed bank are shared."""
    lifting = _lifting_steps(source, device)
    if not isinstance(source, FilterBank):
        return lifting

    dtype = widest_float(device)
    return lifting._replace(
        taps=lifting.taps.to(device, dtype), scales=lifting.scales.to(device, dtype)
    )


def fixed_lifting(source: str | bytes) -> Lifting:
    """The steps of a fixed bank, on the CPU. They are shared: do not write to them."""
    return lifting_on(source, torch.device("cpu"))


@derived_from_bank(follows_taps=is_factored)
def _lifting_steps(bank: FilterBank) -> Lifting:
    if (bank.bands, bank.stride) != (2, 2):
        raise ValueError(
            f"lifting needs two bands and stride 2, so it cannot serve {bank!r}; dwt in mode "
            "'interval' also gives N coefficients for N samples"
        )

    if (stages := stages_of(bank)) is not None:
        return lifting_from_stages(stages)
    if (lifting := lifting_of(bank)) is not None:
        return lifting

    if not can_freeze(bank):
        raise ValueError(
            "lifting cannot differentiate in bare taps, which do not determine its steps; learn "
            "with nn.LiftingBank or nn.LatticeBank"
        )
    # Haar's bank is left to Euclid, whose two steps are the customary ones for integers.
    if bank.is_orthogonal and bank.length > 2:
        return lifting_from_stages(canonical_stages(bank))
    return _factor_by_euclid(bank)


def _factor_by_euclid(bank: FilterBank) -> Lifting:
    """Factor each channel's taps, provided that all come out with the same steps."""
    if bank.length > _MOST_TAPS:
        raise ValueError(f"{bank!r} is too long to lift; the limit is {_MOST_TAPS} taps")

    channels = to_numpy(bank.analysis).reshape(-1, 2, bank.length)
    defect = max(map(lifting_factorisation.determinant_defect, channels))
    if not defect <= TOLERANCE:
        raise ValueError(
            f"{bank!r} cannot be lifted, as no finite filters invert it: the determinant of its "
            f"polyphase matrix is {defect:.0e} away from a single term"
        )

    results = [lifting_factorisation.factor(taps, max(1e-13, 100 * defect)) for taps in channels]
    liftings = [lifting for lifting, _ in results]
    error = max(error for _, error in results)
    if error > 10 * TOLERANCE:
        raise ValueError(
            f"{bank!r} is too ill-conditioned to lift: its taps come back off by {error:.0e}"
        )
    if error > max(1e-9, 100 * defect):
        warn(f"{bank!r} is ill-conditioned: its steps give its taps to within {error:.0e} only")

    first = liftings[0]
    if any((other.steps, other.shifts) != (first.steps, first.shifts) for other in liftings):
        raise ValueError(f"the channels of {bank!r} need unlike steps; lift them one at a time")
    return first._replace(
        taps=torch.cat([lifting.taps for lifting in liftings]),
        scales=torch.cat([lifting.scales for lifting in liftings]),
    )
