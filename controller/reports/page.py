"""A day's or a month's figures as a page to read and to print."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from html import escape
from typing import Any

from controller.documents.page import COLOURS, page, table, tiles
from controller.logic.words import listed
from controller.reports.figures import KWH, Figures, percent
from controller.station.display import duration, number, unit_table
from controller.station.model import Station

_NONE, _ABOUT = "\u2013", "\u2248"
_WHOLE = 0.99  # the coverage from which an hour or a day is not shaded
_MACHINE = "volume", "energy_kwh", "cost", "kwh_per_m3", "starts", "run_time", "coverage"


class Wording:
    """Figures in the station's own units. All numbers of a column have the same decimals."""

    def __init__(self, station: Station, summary: Figures) -> None:
        units, self._summary = unit_table(station.units), summary
        (energy, joules), (specific, per_volume) = units["energy"], units["specific_energy"]
        self.columns: dict[str, tuple[str, str, float]] = {
            "volume": ("Volume", *units["volume"]),
            "energy_kwh": ("Energy", energy, joules / KWH),
            "cost": ("Cost", summary["currency"] or "", 1.0),
            "kwh_per_m3": ("Specific energy", specific, per_volume / KWH),
            "starts": ("Starts", "", 1.0),
            "run_time": ("Running", "h", 3600.0),
            "alarms": ("Alarms", "", 1.0),
            "coverage": ("Data", "", 1.0),
        }
        if station.tariff is None:
            del self.columns["cost"]
        elif summary["demand_cost"] is not None:
            self.columns["cost"] = ("Energy cost", *self.columns["cost"][1:])
        self._power = units["billed_peak"]

    def totals(self) -> list[list[str]]:
        """A name and a value in each row."""
        return [
            [name, f"{cell} {unit}".rstrip() if cell != _NONE else "not known"]
            for key, (name, unit, _) in self.columns.items()
            if key != "run_time"
            for cell in self._cells(key, [self._whole])
        ] + self._charges()

    def _charges(self) -> list[list[str]]:
        summary, (unit, scale) = self._summary, self._power
        if summary["demand_cost"] is None:
            return []
        about, currency = _ABOUT * ("cost" in summary["estimated"]), summary["currency"]
        return [
            ["Peak of the month", f"{number(summary['billed_peak'] / scale)} {unit}"],
            ["Demand charge", f"{summary['demand_cost']:.2f} {currency}"],
            ["Total cost", f"{about}{summary['total_cost']:.2f} {currency}"],
        ]

    def equipment(self, kind: str, title: str) -> list[list[str]]:
        return self._table(title, self._summary[kind], [k for k in _MACHINE if k in self.columns])

    def stretches(self, title: str, labels: list[str]) -> list[list[str]]:
        rows = zip(labels, self._summary["rows"], strict=True)
        begun = {label: row for label, row in rows if row["coverage"] is not None}
        return self._table(title, begun | {"Total": self._whole}, list(self.columns))

    def heading(self, key: str) -> str:
        name, unit, _ = self.columns[key]
        return f"{name} ({unit})" if unit else name

    @property
    def _whole(self) -> Figures:
        return self._summary | {"alarms": self._summary["alarms"]["count"]}

    def _table(self, title: str, rows: Mapping[str, Figures], keys: list[str]) -> list[list[str]]:
        columns = [self._cells(key, list(rows.values())) for key in keys]
        return [[title, *map(self.heading, keys)], *map(list, zip(rows, *columns, strict=True))]

    def _cells(self, key: str, rows: list[Figures]) -> list[str]:
        if key == "coverage":
            return [percent(row[key]) for row in rows]
        scale = self.columns[key][2]
        sizes = sorted(row[key] / scale for row in rows if row[key])
        usual = number(sizes[len(sizes) // 2] if sizes else 0.0)
        whole, _, _ = usual.partition(".")
        free = 3 if whole == "0" else max(0, 3 - len(whole))
        decimals = {"cost": 2, "starts": 0, "alarms": 0, "run_time": 2}.get(key, free * bool(sizes))
        return [
            _NONE
            if row[key] is None or (key == "alarms" and not row[key] and row["starts"] is None)
            else _ABOUT * (key in row["estimated"]) + f"{row[key] / scale:.{decimals}f}"
            for row in rows
        ]


def period_name(summary: Figures, daily: bool) -> str:
    start = datetime.fromisoformat(summary["start"])
    return f"{start:%A} {start.day} {start:%B %Y}" if daily else f"{start:%B %Y}"


def report_page(station: Station, summary: Figures, daily: bool) -> str:
    wording, step = Wording(station, summary), "hour" if daily else "day"
    starts = [datetime.fromisoformat(row["start"]) for row in summary["rows"]]
    labels = [f"{start:%H:%M}" if daily else f"{start:%a} {start.day}" for start in starts]
    repeats = Counter(labels)
    labels = [
        f"{label} ({start.tzname()})" if repeats[label] > 1 else label
        for label, start in zip(labels, starts, strict=True)
    ]
    period = period_name(summary, daily)
    length = (datetime.fromisoformat(summary["end"]) - starts[0]).total_seconds() / 3600
    heading = f"{'Daily' if daily else 'Monthly'} report for {period}, in {station.timezone} time."
    if length % 24:
        heading += f" The clocks changed, so it has {length:g} hours."
    if station.tariff:
        digits, mean = (4, " on average") if summary["price_varied"] else (6, "")
        price = f"{summary['price_per_kwh']:.{digits}g} {summary['currency'] or ''}".rstrip()
        heading += f" Energy costs {price} per kWh{mean}."
    notes = list(summary["notes"])
    marked = summary, *summary["rows"], *summary["machines"].values()
    if any(figures["estimated"] for figures in marked):
        market = station.tariff and station.tariff.market
        why = "has a fallback price, " * bool(market) + "or was spread over a gap"
        notes.append(f"{_ABOUT} marks an estimate: over 1 % of it is the twin's, {why}.")
    groups = table(wording.equipment("groups", "Group")) if len(summary["groups"]) > 1 else ""
    return page(
        __package__,
        _chart(wording, summary, starts, daily),
        name=escape(station.name),
        period=period,
        heading=escape(heading),
        totals=tiles(wording.totals()),
        notes="".join(f"<li>{escape(note)}</li>" for note in notes),
        step=step,
        key=_key(summary, step),
        machines=table(wording.equipment("machines", "Machine")),
        groups=groups
        and f'<section><h2>Groups</h2><div class="wide named">{groups}</div></section>',
        alarm_words=escape(alarm_words(summary["alarms"])),
        alarms=table(_alarms(summary["alarms"])),
        rows=table(wording.stretches(step.title(), labels)),
    )


def alarm_words(alarms: Figures) -> str:
    if not (count := alarms["count"]):
        return "No alarm was raised."
    kinds = listed([f"{n} {priority}" for priority, n in alarms["by_priority"].items() if n])
    text = f"{count} alarm{'s were' if count > 1 else ' was'} raised: {kinds}."
    if not (answered := alarms["acknowledged"]):
        return f"{text} None was acknowledged."
    median, longest = (duration(alarms[f"{k}_time_to_acknowledge"]) for k in ("median", "longest"))
    if answered == 1:
        return f"{text} One was acknowledged, after {median}."
    return f"{text} {answered} were acknowledged, after a median of {median} and at most {longest}."


def _alarms(alarms: Figures) -> list[list[str]]:
    header = ["Most frequent", "Latest text", "Priority", "Raised", "Acknowledged", "Median wait"]
    return [header] + [
        [
            *(str(alarm[key]) for key in ("id", "text", "priority", "count", "acknowledged")),
            duration(alarm["median_time_to_acknowledge"]) if alarm["acknowledged"] else _NONE,
        ]
        for alarm in alarms["most_frequent"]
    ]


def _lacks_data(row: Figures) -> bool:
    return row["coverage"] is not None and row["coverage"] < _WHOLE


def _key(summary: Figures, step: str) -> str:
    rows = summary["rows"]
    hatched = any({"volume", "energy_kwh"} & set(row["estimated"]) for row in rows)
    shaded = any(map(_lacks_data, rows))
    return "Hatched bars are estimates. " * hatched + f"Shaded {step}s lack data." * shaded


def _chart(
    wording: Wording, summary: Figures, starts: list[datetime], daily: bool
) -> dict[str, Any]:
    rows, keys = summary["rows"], ("volume", "energy_kwh")
    bars = [
        {
            "type": "bar",
            "y": [row[key] and row[key] / wording.columns[key][2] for row in rows],
            "yaxis": axis,
            "marker": {
                "color": colour,
                "line": {"color": colour, "width": 1},
                "pattern": {"shape": ["/" * (key in row["estimated"]) for row in rows]},
            },
        }
        for key, axis, colour in zip(keys, ("y", "y2"), COLOURS, strict=False)
    ]
    shade = {"type": "rect", "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
    shade |= {"fillcolor": "#e4e7eb", "line": {"width": 0}}
    return {
        "bars": bars,
        "count": len(rows),
        "places": list(range(len(rows))),
        "ticks": [f"{start:%H}" if daily else str(start.day) for start in starts],
        "across": "Hour" if daily else "Day",
        "titles": [escape(wording.heading(key), quote=False) for key in keys],
        "gaps": [
            shade | {"x0": place - 0.5, "x1": place + 0.5}
            for place, row in enumerate(rows)
            if _lacks_data(row)
        ],
    }
