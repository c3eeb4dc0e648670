"""A comparison for people to read, on the terminal or in the report."""

from collections.abc import Callable

from controller.simulator.comparison.saving import Comparison
from controller.simulator.operation import KWH, Operation, tariff_of
from controller.simulator.outcome import Rows, money
from controller.station.display import number, show

RUN, METERED = "This run", "Recorded, metered"


def baseline_label(comparison: Comparison) -> str:
    return "Recorded, by the twin" if comparison.recorded else "Conventional"


def verdict(comparison: Comparison) -> str:
    if (saving := comparison.saving) is None:
        return f"No saving is stated against {comparison.baseline_name}."
    energy, cost = (
        "" if share is None else f" ({100 * abs(share):.1f} %)" for share in comparison.shares
    )
    return (
        f"Against {comparison.baseline_name}, this run is estimated to cost "
        f"{_money(comparison, abs(saving.cost))}{cost} {'less' if saving.cost >= 0 else 'more'}, "
        f"and to use {_kwh(abs(saving.energy))}{energy} {'less' if saving.energy >= 0 else 'more'}."
    )


def caveat(comparison: Comparison) -> str:
    twin = "a calibrated twin"
    if not comparison.station.calibration:
        twin = "a twin made from data sheets, which is not calibrated"
    text = f"Savings are estimates, not measurements. Both sides are worked out on {twin}."
    if comparison.recorded:
        return f"{text} The baseline is the log's flows at the log's levels, priced through it."
    return f"{text} Both have the same plant, load, seed and period."


def explanation(comparison: Comparison) -> list[str]:
    """Why no saving is stated, or how the two were made equal."""
    if comparison.refusals:
        return [*comparison.refusals, *comparison.notes]
    station, more = comparison.station, comparison.correction
    owed = comparison.baseline.volume - comparison.run.volume

    def differing(volume: float) -> str:
        return f"{show(station, 'volume', abs(volume))} {'more' if volume > 0 else 'less'}"

    ends = [f"{differing(v)} in {name}" for name, v in comparison.stored.items()]
    text = (
        f"Savings count at equal volume and end level. This run pumps {differing(-owed)}"
        f"{' and ends with ' * bool(ends)}{', '.join(ends)}, so it is "
        f"{'charged' if more.energy >= 0 else 'credited'} {_kwh(abs(more.energy))} and "
        f"{_money(comparison, more.cost if more.energy >= 0 else -more.cost)}, at whichever "
        "side's mean rate is worse for it."
    )
    return [text, *comparison.notes]


def rows(comparison: Comparison) -> Rows:
    """A header, and a row for each figure."""
    station, run, recorded = comparison.station, comparison.run, comparison.recorded
    sides = run, comparison.baseline
    energy = cost = ""
    if recorded and recorded.metered_energy is not None and recorded.metered_cost is not None:
        energy, cost = _kwh(recorded.metered_energy), _money(comparison, recorded.metered_cost)

    def row(name: str, cell: Callable[[Operation], str], metered: str = "") -> list[str]:
        return [name, *map(cell, sides), metered]

    table = [
        ["", RUN, baseline_label(comparison), METERED],
        row("Energy", lambda side: _kwh(side.energy), energy),
        row("Cost", lambda side: _money(comparison, side.cost), cost),
    ]
    if tariff_of(station).demand_charge:
        table.append(row("Of it, demand charge", lambda side: _money(comparison, side.demand_cost)))
    table += [
        row("Peak power", lambda side: show(station, "power", side.peak)),
        row("Pumped", lambda side: show(station, "volume", side.volume)),
        row("Starts", lambda side: str(side.starts)),
    ]
    for tank in comparison.baseline.end_volumes:
        ends = (show(station, "level", comparison.end_levels(side)[tank]) for side in sides)
        table.append([f"{tank}.level at the end", *ends, ""])
    if comparison.saving:
        more, baseline = comparison.correction, comparison.baseline
        energies = run.energy + more.energy, baseline.energy
        costs = (_money(comparison, amount) for amount in (run.cost + more.cost, baseline.cost))
        table.append(["Energy at equal volume", *map(_kwh, energies), ""])
        table.append(["Cost at equal volume", *costs, ""])
    return table if energy else [cells[:-1] for cells in table]


def _kwh(energy: float) -> str:
    return f"{number(energy / KWH)} kWh"


def _money(comparison: Comparison, amount: float) -> str:
    return money(amount, tariff_of(comparison.station).currency)
