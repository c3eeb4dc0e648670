"""InfluxQL, kept to what versions 1, 2 and 3 all have. A legend takes its names from the tags."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.variants import Dataquery

from controller.grafana.names import among
from controller.history.lines import VOID
from controller.history.records import LAST_USABLE, QUALITIES, QUARTER
from controller.signals import Quality

EQUIPMENT, SIGNAL, STATION = "$tag_equipment", "$tag_equipment $tag_quantity", "$tag_station"
CHOSEN = '"station" =~ /^${station:regex}$/'
COUNTING_STEP = 60  # s in which a counter is read once. Every local midnight is at the end of one


class Unit(NamedTuple):
    """How Grafana shows a value, and what an SI value is multiplied by before that."""

    format: str = "none"
    factor: float = 1.0
    decimals: int | None = None


NUMBER, COUNT = Unit(), Unit(decimals=0)


@dataclass(frozen=True)
class Query(Dataquery, Builder[Dataquery]):
    """The SDK has no query type for InfluxDB."""

    text: str
    alias: str = ""  # of each series. Without one, the result is a table
    ref: str = "A"

    def build(self) -> Self:
        return self

    def to_json(self) -> dict[str, object]:
        shape = {"resultFormat": "time_series", "alias": self.alias}
        found = {"refId": self.ref, "query": self.text, "rawQuery": True}
        return found | (shape if self.alias else {"resultFormat": "table"})


@dataclass(frozen=True)
class Series:
    """Some signals of the chosen stations, and the ways to ask for them."""

    where: str
    unit: Unit
    tags: tuple[str, ...] = ("equipment", "quantity")
    fastest: float | None = None  # SI per s. A counter that rises faster has jumped
    is_sum: bool = False  # of counters, and so stale as soon as one of them is

    @classmethod
    def of(cls, station: str, quantities: str, equipment: Iterable[str], unit: Unit) -> "Series":
        """`quantities` are parted by spaces. With no `equipment`, all that has them is meant."""
        conditions = [station, among("quantity", quantities.split())]
        if names := list(equipment):
            conditions.append(among("equipment", names))
        return cls(" AND ".join(conditions), unit)

    def shown_in(self, unit: Unit) -> "Series":
        return replace(self, unit=unit)

    def measured(self) -> "Series":
        """Without what the twin has given in place of a reading."""
        return replace(self, where=f"{self.where} AND \"quality\" = '{Quality.GOOD}'")

    def above_zero(self) -> "Series":
        return replace(self, where=f'{self.where} AND "value" > 0')

    def quality(self, alias: str) -> Query:
        """In words, the last of each step."""
        return Query(
            f'SELECT last("quality") FROM "signal" WHERE {self.where} AND $timeFilter '
            f"GROUP BY time($__interval), {columns(self.tags)} fill(null)",
            alias,
        )

    def trend(self, alias: str = EQUIPMENT, function: str = "mean") -> Query:
        """With a gap wherever there is no usable sample."""
        return Query(
            f'SELECT {function}("value"){self.scaled} FROM "signal" WHERE {self.where} '
            f"AND {_usable('quality')} AND $timeFilter "
            f"GROUP BY time($__interval), {columns(self.tags)} fill(null)",
            alias,
        )

    def ahead(self, alias: str = EQUIPMENT) -> Query:
        """As the newest plan has them, from the present quarter-hour on."""
        return Query(
            f'SELECT last("value"){self.scaled} FROM "plan" WHERE {self.where} '
            f"AND \"status\" != '{VOID}' AND $timeFilter AND time > now() - {QUARTER}ms "
            f"GROUP BY time({QUARTER}ms), {columns(self.tags)} fill(null)",
            alias,
        )

    def latest(self, alias: str = EQUIPMENT, column: str = "now", function: str = "last") -> Query:
        """Nothing, if the latest sample is stale or bad. `function` joins series of equal tags."""
        inner = (
            f'SELECT last("quality") AS "latest", "value" FROM "signal" WHERE {self.where} '
            'AND $timeFilter GROUP BY "station", "equipment", "quantity"'
        )
        return Query(
            f'SELECT {function}("value"){self.scaled} AS "{column}" FROM ({inner}) '
            f"WHERE {_usable('latest')} GROUP BY {columns(self.tags)}",
            alias,
        )

    def peak(self, alias: str) -> Query:
        return Query(
            f'SELECT max("value"){self.scaled} FROM "signal" WHERE {self.where} '
            f"AND {_usable('quality')} AND $timeFilter",
            alias,
        )

    def gain(self, alias: str = EQUIPMENT, *, joined: bool = False) -> Query:
        """What counters have added in the time range: each by itself, or all together."""
        return Query(self._steps() + ("" if joined else f" GROUP BY {columns(self.tags)}"), alias)

    def gain_per_day(self, zone: ZoneInfo, alias: str = EQUIPMENT) -> Query:
        grouping = f"GROUP BY time(1d), {columns(self.tags)} fill(null) tz('{zone.key}')"
        return Query(f"{self._steps()} {grouping}", alias)

    def _steps(self) -> str:
        """A fall is a reset, and is left out.

        So are stale counts, after which a meter's whole gain would fall in one step and look like
        a jump. A sum's are kept, since its other parts go on counting.
        """
        readable = f"\"quality\" != '{Quality.BAD}'" if self.is_sum else _usable("quality")
        fields, plausible = 'non_negative_difference(last("value")) AS "step"', ""
        if self.fastest is not None:
            fields += ', non_negative_derivative(last("value"), 1s) AS "rate"'
            plausible = f'"rate" <= {literal(self.fastest)} AND '
        inner = (
            f'SELECT {fields} FROM "signal" WHERE {self.where} AND {readable} '
            f"AND $timeFilter GROUP BY time({COUNTING_STEP}s), {columns(self.tags)} fill(none)"
        )
        return f'SELECT sum("step"){self.scaled} FROM ({inner}) WHERE {plausible}$timeFilter'

    @property
    def scaled(self) -> str:
        return "" if self.unit.factor == 1 else f" * {literal(self.unit.factor)}"


def log(measurement: str, fields: Iterable[str], where: str, most: int = 500) -> Query:
    """Entries, newest first."""
    return Query(
        f'SELECT {columns(fields)} FROM "{measurement}" WHERE {where} AND $timeFilter '
        f"ORDER BY time DESC LIMIT {most}"
    )


def columns(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def literal(number: float) -> str:
    """A float, which InfluxQL does not take with an exponent.

    >>> literal(1 / 3.6e6), literal(3600)
    ('0.0000002777777778', '3600.0')
    """
    text = format(Decimal(f"{number:.10g}"), "f")
    return text if "." in text else f"{text}.0"


def _usable(field: str) -> str:
    return "(" + " OR ".join(f"\"{field}\" = '{q}'" for q in QUALITIES[: LAST_USABLE + 1]) + ")"
