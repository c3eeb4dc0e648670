"""`plant.reservoirs`, `plant.junctions` and `plant.tanks`."""

import math
import re
from dataclasses import replace
from typing import Annotated

from controller.station.document import Place
from controller.station.entries import Context, Elevation, Entry, Measure, Name, Pressure, key
from controller.station.sections.profiles import FlowSource, Variations
from controller.station.sections.sources import TableSource, catching_rows, open_table
from controller.station.tables import Table
from twin.hydraulics.network import Junction
from twin.hydraulics.profile import Profile
from twin.hydraulics.tank import Tank

_Shape = tuple[tuple[float, ...], tuple[float, ...]]  # levels, and the volumes at them
_AMOUNT = re.compile(r"[-+.]?\d(?!.*\.[A-Za-z]+$)[^/\\]*")  # "500 m3", but not "2024.csv"
_VOLUME = Measure("m3", 1e-3, 1e12, shown_as="volume")


class ReservoirEntry(Entry):
    """A source or a sink whose surface does not move."""

    head: Elevation = key("Height of the water's surface.", ...)


class _NodeFlows(Entry):
    demand: FlowSource | None = key("Flow drawn here.")
    inflow: FlowSource | None = key("Flow that arrives here.")
    pattern: Name | None = key("The pattern that multiplies the demand or the inflow.")

    def profiles(self, variations: Variations, place: Place) -> tuple[Profile, Profile]:
        """The demand and the inflow."""
        plain = [flow for flow in (self.demand, self.inflow) if isinstance(flow, float)]
        if not plain:
            self.refuse_given(place, ["pattern"], "without a plain `demand` or `inflow`")
        elif self.pattern and len(plain) == 2:
            (place / "pattern").refuse(
                "this could vary the demand or the inflow. "
                "Write it with its flow, as in `demand: {flow: 50 m3/h, pattern: day}`."
            )
        pattern = variations.pattern(self.pattern, place / "pattern")
        return (
            variations.profile(self.demand, pattern, place / "demand"),
            variations.profile(self.inflow, pattern, place / "inflow"),
        )


class JunctionEntry(_NodeFlows):
    """A point where links meet."""

    elevation: Elevation = key("Height of the point, from which its pressure counts.", ...)
    service_pressure: Pressure | None = key("Below this pressure the demand is not fully met.")


class TankEntry(_NodeFlows):
    """An open tank, wet well or tunnel."""

    elevation: Elevation = key("Height from which levels count.", ...)
    diameter: Annotated[float, Measure("m", 0.05, 10_000)] | None = key("Of a round tank.")
    area: Annotated[float, Measure("m2", 0.001, 1e9)] | None = key("Of a tank with upright walls.")
    height: Annotated[float, Measure("m", 0.01, 1000)] | None = key("The level at which it spills.")
    volume: TableSource | None = key(
        "Rows of level and volume, or a file with them; or the full volume, with `height`."
    )
    level: Elevation | None = key("The level at the start. By default, midway between the limits.")
    min_level: Elevation | None = key("The lowest level that control may allow.")
    max_level: Elevation | None = key("The highest level that control may allow.")


def build_junction(
    entry: JunctionEntry,
    variations: Variations,
    place: Place,
    context: Context,
    former: Junction | None = None,
) -> Junction:
    """`former` is the junction of a model that the entry amends."""
    demand, inflow = entry.profiles(variations, place)
    if entry.inflow is not None:
        if entry.demand is not None:
            (place / "inflow").refuse("a junction has a demand or an inflow. Use two junctions.")
        demand = replace(inflow, base=-inflow.base)
    junction = replace(former, **entry.given("elevation")) if former else Junction(entry.elevation)
    if entry.given("demand", "inflow"):
        junction = replace(junction, demand=demand)
    if entry.demand is None and junction.demand.base <= 0:
        entry.refuse_given(place, ["service_pressure"], "without a `demand`")
    if entry.service_pressure is None:
        return junction
    head = entry.service_pressure / context.fluid.weight
    least = junction.least_head if junction.least_head < head else 0.0
    return replace(junction, service_head=head, least_head=least)


def build_tank(
    entry: TankEntry,
    variations: Variations,
    place: Place,
    context: Context,
    former: Tank | None = None,
) -> Tank | None:
    """`former` is the tank of a model that the entry amends."""
    demand, inflow = entry.profiles(variations, place)
    if former and not entry.given("diameter", "area", "volume", "height"):
        shape: _Shape | None = former.levels, former.volumes
    else:
        shape = _shape(entry, place, context)
    if shape is None:
        return None
    levels, volumes = shape
    stated = {}
    for name, level in entry.given("level", "min_level", "max_level").items():
        stated[name] = min(max(level, levels[0]), levels[-1])
        if abs(level - stated[name]) > 1e-9:
            (place / name).refuse(
                f"the tank's levels run from {levels[0]:g} m to {levels[-1]:g} m above its "
                "`elevation`. Give a level between them."
            )
            return None
    low, high = stated.get("min_level", levels[0]), stated.get("max_level", levels[-1])
    if low >= high:
        (place / "min_level").refuse(f"this must be below `max_level`, {high:g} m. Lower it.")
        return None
    if former is None:
        level = stated.get("level", (low + high) / 2)
        return Tank(entry.elevation, levels, volumes, level, low, high, inflow, demand)
    level = stated.get("level", min(max(former.initial_level, levels[0]), levels[-1]))
    elevation = entry.given("elevation").get("elevation", former.elevation)
    return Tank(elevation, levels, volumes, level, low, high, inflow, demand, former.spills)


def _shape(entry: TankEntry, place: Place, context: Context) -> _Shape | None:
    if len(entry.given("diameter", "area", "volume")) != 1:
        place.refuse("give the tank's size by one of `diameter`, `area` and `volume`.")
        return None
    source = entry.volume
    amount = isinstance(source, str) and _AMOUNT.fullmatch(source)
    if source is not None and not amount:
        entry.refuse_given(place, ["height"], "beside a table, whose last row is the top")
        with catching_rows(source, place / "volume"):
            return _table_shape(open_table(source, context), context)
    elif entry.height is None:
        (place / "height").refuse("this key is missing. Give the level at which the tank spills.")
    elif isinstance(source, str):
        with (place / "volume").catching():
            return (0.0, entry.height), (0.0, _VOLUME.read(source, context))
    else:
        area = entry.area or math.pi / 4 * (entry.diameter or 0.0) ** 2
        return (0.0, entry.height), (0.0, area * entry.height)
    return None


def _table_shape(table: Table, context: Context) -> _Shape:
    level, volume = table.column("level", "depth"), table.column("volume")
    rows = list(enumerate(zip(level.numbers("m"), volume.numbers("m3"), strict=True)))
    context.units["volume"][volume.unit] += 1
    if rows[0][1][0] > rows[-1][1][0]:
        rows.reverse()
    levels: list[float] = []
    volumes: list[float] = []
    for index, (height, content) in rows:
        if not abs(height) <= 12_000:
            raise level.error(index, "give a level within 12000 m of the tank's elevation.")
        if not 0 <= content <= _VOLUME.high:
            raise volume.error(index, f"give a volume from 0 to {_VOLUME.high:g} m3.")
        if levels and height < levels[-1] + 1e-6:
            raise level.error(index, "levels must rise from row to row. Sort the rows.")
        if volumes and content < volumes[-1]:
            raise volume.error(index, "the volume falls as the level rises. Correct it.")
        levels.append(height)
        volumes.append(content)
    if volumes[-1] - volumes[0] < _VOLUME.low:
        raise volume.error(None, "the tank holds nothing. Add a row with a greater volume.")
    return tuple(levels), tuple(volumes)
