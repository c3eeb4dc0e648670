"""The control cycle closed round the simulated plant, with no sockets and no waiting."""

import math
from datetime import datetime, timedelta

from controller.logic.cycle import initial_state, step
from controller.logic.plan.request import Finish
from controller.signals import Event, Moment, Quality, Sample
from controller.simulator.planner import PromptPlanner
from controller.simulator.plant import Plant
from controller.station.groups import Strategy
from controller.station.instruments import instruments
from controller.station.model import Station
from twin.hydraulics.profile import Series


def recorded_start(station: Station) -> float | None:
    """The first moment that all of the station's recorded series cover, if it has any."""
    network = station.network
    profiles = [junction.demand for junction in network.junctions.values()]
    profiles += [flow for tank in network.tanks.values() for flow in (tank.inflow, tank.demand)]
    starts = (p.variation.times[0] for p in profiles if isinstance(p.variation, Series))
    return max(starts, default=None)


def default_start(station: Station, now: float) -> float:
    """The start of the station's recorded series, or else the latest local midnight."""
    if (start := recorded_start(station)) is not None:
        return start
    local = datetime.fromtimestamp(now, station.timezone)
    return local.replace(hour=0, minute=0, second=0, microsecond=0).timestamp()


def priced_start(station: Station, now: float, seconds: float) -> float:
    """As `default_start`, unless nothing is recorded and the prices are of another time."""
    usual, span = default_start(station, now), station.tariff and station.tariff.market_span
    if not span or recorded_start(station) is not None or span[0] <= usual <= span[1] - seconds:
        return usual
    eve = datetime.fromtimestamp(span[0] - 1, station.timezone)
    midnight = (eve.replace(hour=0, minute=0, second=0) + timedelta(days=1)).timestamp()
    return midnight if midnight + seconds <= span[1] else span[0]


class Loop:
    """A controller and the plant that it runs."""

    def __init__(
        self, plant: Plant, strategy: Strategy | None = None, finish: Finish | None = None
    ) -> None:
        self.plant, self.time = plant, 0.0
        self.signals = instruments(plant.station)
        self.state = initial_state(plant.station, self.signals, True, strategy)
        self.planner: PromptPlanner | None = None
        if planning := self.state.planning:
            self.planner, planning.finish = PromptPlanner(plant, planning), finish
        tags = plant.station.tags
        self._ranges = {
            signal: tag.range for signal, tag in tags.items() if tag.range and not tag.is_command
        }

    def image(self) -> dict[str, Sample]:
        read, utc, good = self.plant.read, self.plant.utc, Quality.GOOD
        image = {signal: Sample(read(signal), good, utc) for signal in self.signals}
        for signal, (low, high) in self._ranges.items():
            if signal not in self.plant.stuck:  # a sound transmitter saturates at its ends
                image[signal] = Sample(max(low, min(high, image[signal].value)), good, utc)
            elif not low <= image[signal].value <= high:
                image[signal] = Sample(math.nan, Quality.BAD, utc)
        for signal, value in self.plant.stuck.items():
            if math.isnan(value):
                image[signal] = Sample(value, Quality.BAD, utc)
        return image

    def control(self) -> list[Event]:
        """Run one cycle of the controller, and give its commands to the plant."""
        _, commands, events = step(self.state, self.image(), Moment(self.time, self.plant.utc))
        if self.planner and self.state.planning:
            self.planner.serve(self.state.planning)
        for signal, value in commands.items():
            self.plant.command(signal, value)
        return events

    def cycle(self) -> list[Event]:
        events = self.control()
        self.plant.advance(self.plant.station.cycle)
        self.time += self.plant.station.cycle
        return events
