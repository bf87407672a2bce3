"""The generated table of lowpass filters, which spares the common names their design time.

``make table`` writes it anew.
"""

import json
from pathlib import Path

from torchwave.banks.filter_bank import FilterBank
from torchwave.design import coiflet, daubechies, symlet
from torchwave.design.biorthogonal import biorthogonal

PATH = Path(__file__).with_name("table.json")
FAMILIES = {"db": daubechies, "sym": symlet, "coif": coiflet}
_ORDERS = {"db": range(1, 39), "sym": range(2, 21), "coif": range(1, 18)}
_PAIRS = {1: (1, 3, 5), 2: (2, 4, 6, 8), 3: (1, 3, 5, 7, 9), 4: (4,), 5: (5,), 6: (8,)}


def read() -> dict[str, list[list[float]]]:
    """For each name its analysis lowpass, and then its synthesis lowpass if that is another."""
    table: dict[str, list[list[float]]] = json.loads(PATH.read_bytes())
    return table


def generate() -> str:
    """Design every bank of the table, and return the text of its file."""
    banks = [FAMILIES[family](order) for family, orders in _ORDERS.items() for order in orders]
    banks += [biorthogonal(order, dual) for order, duals in _PAIRS.items() for dual in duals]
    return "{\n" + ",\n".join(map(_line, banks)) + "\n}\n"


def _line(bank: FilterBank) -> str:
    sides = [bank.analysis] if bank.is_orthogonal else [bank.analysis, bank.synthesis]
    return f'"{bank.name}": {json.dumps([taps[0].tolist() for taps in sides])}'
