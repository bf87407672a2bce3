"""The generated table of lowpass filters, which spares the common names their design time.

The file table.json has an entry on each line. Under a bank's name stands its analysis lowpass, and
then its synthesis lowpass if that is another; the highpasses follow from those. A long filter's
rounded taps hardly determine its stages, so such a bank has a second entry with its lattice's
angles.

``make table`` writes the file anew.
"""

import json
from pathlib import Path

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.banks.orthogonal.lattice import lattice_angles
from torchwave.design import coiflet, daubechies, near_orthogonal, spline, symlet

PATH = Path(__file__).with_name("table.json")

# The entry with a bank's angles, which are its only row, has the bank's name and this ending.
LATTICE_SUFFIX = " lattice"

Rows = list[list[float]]

# The orthogonal families, and which of their orders are in the table.
FAMILIES = {"db": daubechies, "sym": symlet, "coif": coiflet}
_ORDERS = {"db": range(1, 39), "sym": range(2, 21), "coif": range(1, 18)}

# For each first order in the names "bior1.1" and so on, the second orders that go with it.
_SPLINE_ORDERS = {1: (1, 3, 5), 2: (2, 4, 6, 8), 3: (1, 3, 5, 7, 9)}

# These customary names are not the splines of the same orders, but another design.
_NEAR_ORTHOGONAL_ORDERS = {"bior4.4": (4, 4), "bior5.5": (6, 4), "bior6.8": (6, 8)}


def read() -> dict[str, Rows]:
    """Read the entries of the table from its file."""
    entries: dict[str, Rows] = json.loads(PATH.read_bytes())
    return entries


def generate() -> str:
    """Design every bank of the table, and return the text of its file."""
    lines = []
    for name, bank in _design_all().items():
        for key, rows in _entries_of(name, bank).items():
            lines.append(f'"{key}": {json.dumps(rows)}')
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _design_all() -> dict[str, FilterBank]:
    """Every bank of the table by its name, in the order in which `wavelets` lists them."""
    banks = {}
    for family, orders in _ORDERS.items():
        for order in orders:
            banks[f"{family}{order}"] = FAMILIES[family](order)

    for order, dual_orders in _SPLINE_ORDERS.items():
        for dual_order in dual_orders:
            banks[f"bior{order}.{dual_order}"] = spline(order, dual_order)

    for name, (order, dual_order) in _NEAR_ORTHOGONAL_ORDERS.items():
        banks[name] = near_orthogonal(order, dual_order)
    return banks


def _entries_of(name: str, bank: FilterBank) -> dict[str, Rows]:
    """The one or two entries that the table has for a bank."""
    lowpasses = [bank.analysis[0].tolist()]
    if not bank.is_orthogonal:
        lowpasses.append(bank.synthesis[0].tolist())
    entries = {name: lowpasses}

    stages = stages_of(bank)
    if stages is not None:
        angles, _ = lattice_angles(stages)
        entries[name + LATTICE_SUFFIX] = [angles.tolist()]
    return entries
