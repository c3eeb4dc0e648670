"""A run's summary as rows for people to read, on the terminal or in the report."""

from collections.abc import Mapping
from typing import Any

from controller.station.display import display_unit, duration, number, show
from controller.station.model import Station

Summary = Mapping[str, Any]
Rows = list[list[str]]


def heading(summary: Summary) -> str:
    strategies = " and ".join(sorted(set(summary["strategy"].values())))
    control = f", {strategies} strategy" if strategies else ""
    return f"{duration(summary['duration'])} from {summary['start']}{control}"


def money(amount: float, currency: str | None) -> str:
    return f"{round(amount, 2) + 0.0:.2f} {currency or ''}".rstrip()


def totals(station: Station, summary: Summary) -> Rows:
    """A name and a value in each row."""
    unit, scale = display_unit(station, "volume")
    rows = [
        ["Energy", f"{number(summary['energy_kwh'])} kWh"],
        ["Cost", money(summary["cost"], summary["currency"])],
    ]
    if station.tariff and station.tariff.demand_charge:
        rows.append(["Of it, demand charge", money(summary["demand_cost"], summary["currency"])])
        rows.append(["Peak power", show(station, "power", summary["peak_power"])])
    rows.append(["Pumped", show(station, "volume", summary["volume"])])
    if summary["kwh_per_m3"] is not None:
        many = scale < 0.1  # litres and gallons
        specific = number(summary["kwh_per_m3"] * scale * (1000 if many else 1))
        rows.append(["Specific energy", f"{specific} kWh/{'1000 ' * many}{unit}"])
    if plan := summary.get("plan"):
        rows.append(["Plans made", str(plan["made"])])
        rows.append(["Time off plan", duration(plan["seconds_off_plan"])])
    return [
        *rows,
        ["Spilled", show(station, "volume", summary["spill"])],
        ["Demand not met", show(station, "volume", summary["shortfall"])],
        ["Starts", str(summary["starts"])],
        ["Violations", str(summary["violations"])],
    ]


def machines(station: Station, summary: Summary) -> Rows:
    """A header, and a row for each machine."""
    return [["Machine", "Starts", "Ran", "Energy", "Pumped"]] + [
        [
            name,
            str(figures["starts"]),
            duration(figures["run_time"]),
            f"{number(figures['energy_kwh'])} kWh",
            show(station, "volume", figures["volume"]),
        ]
        for name, figures in summary["machines"].items()
    ]


def signals(station: Station, summary: Summary) -> Rows:
    """A header, and a row for each held signal and each level."""
    return [["Signal", "Lowest", "Mean", "Highest", "At the end"]] + [
        [signal, *(show(station, signal, figures[key]) for key in ("min", "mean", "max", "last"))]
        for signal, figures in summary["signals"].items()
    ]
