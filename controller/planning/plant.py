"""The station as the search steps it: the twin's table, under forecast loads and prices."""

from collections.abc import Sequence

import numpy as np

from controller.planning.horizon import Horizon
from controller.planning.table import Reading, Table
from controller.station.display import show
from controller.station.model import Station
from controller.station.planning import PlanSettings
from controller.station.storage import Zone
from twin.planning.schedule.problem import Floats, Limit, Outcome, Whole

_NEAR_CAP = 0.992  # a step's mean that is nearer leaves too little for its ends
_SERVED = 0.005  # of the demand may go unmet


class TwinPlant:
    def __init__(
        self,
        station: Station,
        settings: PlanSettings,
        zones: Sequence[Zone],
        table: Table,
        horizon: Horizon,
        other_power: float,
    ) -> None:
        self._table, self._horizon, self._other_power = table, horizon, other_power
        tanks = [station.network.tanks[name] for zone in zones for name in zone.tanks]
        self._shapes = [(np.array(tank.volumes), np.array(tank.levels)) for tank in tanks]
        self._stops = np.array(  # at an end that is no limit, a tank just stays full or empty
            [
                [end * np.inf if end in zone.ends else shape[-(end > 0)] for end in (-1, 1)]
                for zone in zones
                for shape in (station.network.tanks[name].volumes for name in zone.tanks)
            ]
        ).T
        self._members = np.array(
            [[float(zone is its) for zone in zones] for its in zones for _ in its.tanks]
        )
        areas = [(t.volumes[-1] - t.volumes[0]) / (t.levels[-1] - t.levels[0]) for t in tanks]
        weighted = self._members * np.array(areas)[:, None]
        self._shares = (weighted / weighted.sum(axis=0)).T
        self._settings = settings
        everywhere = table.everywhere
        flows, powers = everywhere.flows.sum(axis=1), everywhere.others[:, 0]
        self.specific_energy = float(powers.sum() / max(flows.sum(), 1e-9)) or 1.0
        """J for each m3, over all options."""
        self.limits = self._limits(station, 3600 * max(powers.max(), 1.0) * horizon.dear_price)

    def _limits(self, station: Station, hour: float) -> list[Limit]:
        """Each breach is a share. `hour` is what it costs to run flat out for one."""
        settings = self._settings
        hard = [
            f"the cap of {show(station, 'flow', asked.max_flow)} on the flow of {name}"
            for name, asked in settings.groups.items()
            if asked.max_flow
        ]
        if settings.max_power:
            hard.append(f"the cap of {show(station, 'power', settings.max_power)} on power")
        self.caps = tuple(hard)
        for word, pressures in ("least", settings.min_pressures), ("most", settings.max_pressures):
            hard += [
                f"at {word} {show(station, 'pressure', p)} at {n}" for n, p in pressures.items()
            ]
        return [
            *(Limit(name, True, 300 * hour) for name in hard),
            Limit("the service pressure of every consumer", False, 100 * hour),
            Limit("the pumps' suction head and their motors' rating", False, 100 * hour),
            Limit("the range of the pumps' curves", False, 20 * hour),
            Limit("the fewest and the most machines that may run", False, 1000 * hour),
        ]

    def levels(self, volumes: Floats) -> Floats:
        return np.column_stack(
            [np.interp(volumes[:, index], *shape) for index, shape in enumerate(self._shapes)]
        )

    def middle(self, step: int, volumes: Floats, options: Whole) -> tuple[Reading, Floats]:
        """The state half-way through a step, and how fast the tanks then fill."""
        horizon, rates = self._horizon, np.zeros_like(volumes)
        for _ in range(2):
            levels = self.levels(volumes + rates * (horizon.durations[step] / 2))
            reading = self._table.read(levels, horizon.loads.factors[step], options)
            rates = reading.fills + horizon.loads.own_flows[step]
            # The forecast is of each zone's whole load, whatever the twin's consumers take.
            lack = reading.pumped - horizon.loads.draws[step] - rates @ self._members
            rates += lack @ self._shares
        return reading, rates

    def advance(self, step: int, volumes: Floats, options: Whole) -> Outcome:
        settings, seconds = self._settings, self._horizon.durations[step]
        reading, rates = self.middle(step, volumes, options)
        own_power, unserved, strain, astray, miscount = reading.others.T
        power, nodes = own_power + self._other_power, self._table.nodes
        shares = [
            reading.flows[:, index] / asked.max_flow - _NEAR_CAP
            for index, asked in enumerate(settings.groups.values())
            if asked.max_flow
        ]
        if settings.max_power:
            shares.append(power / settings.max_power - _NEAR_CAP)
        for side, pressures in (-1, settings.min_pressures), (1, settings.max_pressures):
            shares += [
                side * (reading.pressures[:, nodes.index(node)] / pressure - 1)
                for node, pressure in pressures.items()
            ]
        return Outcome(
            np.clip(volumes + rates * seconds, *self._stops),
            own_power * (seconds * self._horizon.weights[step]),
            power,
            reading.flows,
            np.maximum(
                np.column_stack([*shares, unserved - _SERVED, strain, astray, miscount]), 0.0
            ),
        )
