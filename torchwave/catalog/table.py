"""The generated table of lowpass filters, which spares the common names their design time.

``make table`` writes it anew.
"""

import json
from pathlib import Path

from torchwave.banks.filter_bank import FilterBank, stages_of
from torchwave.banks.orthogonal.lattice import lattice_angles
from torchwave.design import coiflet, daubechies, near_orthogonal, spline, symlet

PATH = Path(__file__).with_name("table.json")
FAMILIES = {"db": daubechies, "sym": symlet, "coif": coiflet}
_ORDERS = {"db": range(1, 39), "sym": range(2, 21), "coif": range(1, 18)}
_SPLINES = {1: (1, 3, 5), 2: (2, 4, 6, 8), 3: (1, 3, 5, 7, 9)}
# These customary names are not the splines of the same orders.
_NEAR_ORTHOGONAL = {"bior4.4": (4, 4), "bior5.5": (6, 4), "bior6.8": (6, 8)}


def read() -> dict[str, list[list[float]]]:
    """For each name its analysis lowpass, and then its synthesis lowpass if that is another.

    Under the name and ``" lattice"`` stand the angles of a bank that carries its stages.
    """
    table: dict[str, list[list[float]]] = json.loads(PATH.read_bytes())
    return table


def generate() -> str:
    """Design every bank of the table, and return the text of its file."""
    banks = {f"{name}{n}": FAMILIES[name](n) for name, orders in _ORDERS.items() for n in orders}
    banks |= {f"bior{n}.{dual}": spline(n, dual) for n, duals in _SPLINES.items() for dual in duals}
    banks |= {name: near_orthogonal(*orders) for name, orders in _NEAR_ORTHOGONAL.items()}
    return "{\n" + ",\n".join(_line(name, bank) for name, bank in banks.items()) + "\n}\n"


def _line(name: str, bank: FilterBank) -> str:
    sides = [bank.analysis] if bank.is_orthogonal else [bank.analysis, bank.synthesis]
    line = f'"{name}": {json.dumps([taps[0].tolist() for taps in sides])}'
    if (stages := stages_of(bank)) is None:
        return line
    return f'{line},\n"{name} lattice": {json.dumps([lattice_angles(stages)[0].tolist()])}'
