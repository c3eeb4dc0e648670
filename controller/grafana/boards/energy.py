"""Energy, its cost, and what it has moved."""

from collections.abc import Iterator, Sequence

from controller.grafana.frame import Row
from controller.grafana.panels import columns, difference, figure, note, quotient, shares, trend
from controller.grafana.queries import Unit
from controller.grafana.subject import Subject, estimated, suffixed
from controller.station.tariff import Tariff

_COUNTED = "From counters, read once a minute. Where nothing meters it, the twin estimates it."


def rows(s: Subject) -> Iterator[Row]:
    if not s.pumps:
        yield [note("Energy", "The station file has no machines.")]
        return
    zone, power = s.station.timezone, s.series("station_power")
    energy = s.counter("energy", [*s.station.groups, *s.ungrouped])
    how = estimated([s.energy_is_metered(pump) for pump in s.pumps])
    totals = [figure(f"Energy in the period{how}", energy.unit, energy.gain("Energy", joined=True))]
    days = [columns(f"Energy per day{how}", energy.unit, energy.gain_per_day(zone))]
    if (tariff := s.station.tariff) and tariff.varies:
        money = suffixed(tariff.currency, 1.0, decimals=2)
        spent, earned = (s.series(quantity).shown_in(money) for quantity in ("spent", "earned"))
        whole = spent.gain("Spent", joined=True), earned.gain("Earned", joined=True)
        daily = spent.gain_per_day(zone, "Spent"), earned.gain_per_day(zone, "Earned")
        bars = columns(f"Cost per day{how}", money, *daily, signed=True)
        totals.append(difference(figure(f"Cost in the period{how}", money, *whole), *whole, "Cost"))
        days.append(difference(bars, *daily, "Cost"))
    elif tariff:
        cost = energy.shown_in(suffixed(tariff.currency, tariff.price, decimals=2))
        totals.append(figure(f"Cost in the period{how}", cost.unit, cost.gain("Cost", joined=True)))
        days.append(columns(f"Cost per day{how}", cost.unit, cost.gain_per_day(zone)))
    peak = figure("Highest power", power.unit, power.peak("Power"))
    yield [*(panel.description(_COUNTED) for panel in totals), peak]
    yield [panel.description(_COUNTED) for panel in days]
    if tariff and tariff.varies:
        yield _prices(s, tariff)
    machines, each = s.counter("energy", s.pumps), s.series("power", s.pumps)
    yield [
        trend("Power", each.unit, each.trend(), stacked=True).min(0),
        shares("Energy by machine", machines.unit, machines.gain()),
    ]
    hours, starts = s.counter("run_time", s.pumps), s.counter("starts", s.pumps)
    yield [
        columns("Run time per day", hours.unit, hours.gain_per_day(zone)),
        columns("Starts per day", starts.unit, starts.gain_per_day(zone)),
    ]
    for group in s.groups:
        yield group.name
        yield from _work(s, group.name, group.machines)
    for pump in s.ungrouped:
        yield f"{pump}, in no group"
        yield from _work(s, pump, [pump])
    if not tariff:
        yield [note("Cost", "Give the station file a `tariff` to see what the energy costs.")]


def _prices(s: Subject, tariff: Tariff) -> Row:
    price, peak = s.series("price"), s.series("billed_peak")
    panels = [trend("Price", price.unit, price.trend("Price"))]
    if tariff.demand_charge:
        panels.append(trend("Peak of the billing month", peak.unit, peak.trend("Peak", "max")))
    return [*panels]


def _work(s: Subject, owner: str, machines: Sequence[str]) -> Iterator[Row]:
    """Of a group, or of a machine that is in none."""
    zone, specific = s.station.timezone, s.unit("specific_energy")
    energy, volume = s.counter("energy", [owner]), s.counter("total", [owner])
    metered, lifted = [s.energy_is_metered(m) for m in machines], [s.volume_is_metered(owner)]
    how = "" if all(metered + lifted) else ", estimated"
    top, bottom = energy.shown_in(specific), volume.shown_in(Unit())
    whole = top.gain("Energy"), bottom.gain("Volume")
    daily = top.gain_per_day(zone, "Energy"), bottom.gain_per_day(zone, "Volume")
    name = "Specific energy"
    yield [
        figure(f"Energy in the period{estimated(metered)}", energy.unit, energy.gain()),
        figure(f"Volume in the period{estimated(lifted)}", volume.unit, volume.gain()),
        quotient(figure(name + how, specific._replace(decimals=3), *whole), *whole, name),
    ]
    yield [
        columns(f"Volume per day{estimated(lifted)}", volume.unit, volume.gain_per_day(zone)),
        quotient(columns(f"{name} per day{how}", specific, *daily), *daily, name),
    ]
