"""Values for people: in the station's own units, to a sensible number of digits."""

import math
import re
from collections.abc import Mapping
from functools import cache

from controller.signals import QUANTITIES
from controller.station.model import Station
from controller.station.units import unit_scale

_USUAL = {"Pa": "bar", "m3/s": "m3/h", "W": "kW", "J": "kWh", "s": "h"}
_MONEY = "spent", "earned", "cost_today"
# A sign or its wide form at the start of a cell. Some spreadsheets split cells at semicolons.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""", re.MULTILINE)


def display_unit(station: Station, signal: str) -> tuple[str, float]:
    """The unit in which to show a signal or a bare quantity, and the SI value of one of it."""
    return _unit(station.units, signal.rpartition(".")[2])


def unit_table(units: Mapping[str, str]) -> dict[str, tuple[str, float]]:
    """As `display_unit`, for every quantity and for `specific_energy`.

    >>> unit_table({"volume": "m3"})["specific_energy"]
    ('kWh/m3', 3600000.0)
    """
    table = {quantity: _unit(units, quantity) for quantity in QUANTITIES}
    (energy, joules), (volume, size) = table["energy"], table["volume"]
    if size < 0.01:  # a gallon or a litre takes too little to read
        volume, size = f"1000 {volume}", 1000 * size
    return table | {"specific_energy": (f"{energy}/{volume}", joules / size)}


def _unit(units: Mapping[str, str], quantity: str) -> tuple[str, float]:
    quantity = quantity.removesuffix("_uncertainty")
    if quantity == "efficiency" or quantity.endswith("_factor"):
        return "%", 0.01
    if quantity == "price":
        return f"{units.get('currency', '')}/kWh", 1 / _scale("kWh", "J")
    if quantity in _MONEY:
        return units.get("currency", ""), 1.0
    si = QUANTITIES[quantity].unit
    unit = units.get(quantity) or _USUAL.get(si, si)
    return unit, _scale(unit, si)


@cache
def _scale(unit: str, si: str) -> float:
    return 1.0 if unit == si else unit_scale(unit, si)


def show(station: Station, signal: str, value: float) -> str:
    """An SI value as text with its unit, such as "4.2 bar"."""
    unit, scale = display_unit(station, signal)
    return f"{number(value / scale)} {unit}".rstrip()


def number(value: float) -> str:
    """Three significant digits, never in exponent form.

    >>> number(4.1999), number(10512.3), number(-0.00001)
    ('4.2', '10512', '0')
    """
    if not math.isfinite(value):
        return "no value"
    decimals = min(4, max(0, 2 - math.floor(math.log10(abs(value))))) if value else 0
    text = f"{round(value, decimals) + 0.0:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def duration(seconds: float) -> str:
    """A time in the unit that suits it.

    >>> duration(45), duration(150), duration(7200)
    ('45 s', '2.5 min', '2 h')
    """
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{number(seconds / 60)} min" if seconds < 7200 else f"{number(seconds / 3600)} h"


def cell_text(text: str) -> str:
    """Text that no spreadsheet takes for a formula.

    >>> cell_text("=1+1"), cell_text("a;@b"), cell_text("1+1")
    ("'=1+1", "a;'@b", '1+1')
    """
    return _FORMULA.sub(r"\1'", text)


def column_name(signal: str, unit: str) -> str:
    """The heading of a signal's column in a table.

    >>> column_name("P1.running", ""), column_name("=P1.flow", "m3/h")
    ('P1.running (-)', "'=P1.flow (m3/h)")
    """
    return cell_text(f"{signal} ({unit or '-'})")
