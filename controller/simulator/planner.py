"""The planner in a simulation, where it answers before the next cycle."""

from dataclasses import replace

from controller.logic.plan.state import Planning
from controller.planning.planner import Planner
from controller.simulator.plant import Plant
from controller.station.model import Bill

_PUBLISHED = 86_400.0  # s ahead for which day-ahead prices are known


class PromptPlanner:
    def __init__(self, plant: Plant, planning: Planning) -> None:
        self.made = 0
        self.seconds_off_plan = 0.0
        self._plant, self._planner = plant, Planner(plant.station, planning.settings)
        self._bill: Bill | None = None  # of the present billing period, for its peak
        self._billed_until = self._energy = 0.0

    def serve(self, planning: Planning) -> None:
        """Call it after each cycle."""
        self._meter()
        if planning.why_not:
            self.seconds_off_plan += self._plant.station.cycle
        if request := planning.take_request():
            tariff = request.tariff and request.tariff.known_until(request.start + _PUBLISHED)
            peak = self._bill.peak if self._bill else 0.0
            planning.answer = self._planner.plan(replace(request, tariff=tariff, billed_peak=peak))
            self.made += 1

    def _meter(self) -> None:
        plant, tariff, cycle = self._plant, self._plant.station.tariff, self._plant.station.cycle
        if tariff and tariff.demand_charge:
            if self._bill is None or plant.utc > self._billed_until:
                self._bill, self._billed_until = Bill(tariff), tariff.billing_period(plant.utc)[1]
            energy = sum(starter.energy for starter in plant.starters.values())
            self._bill.add(plant.utc - cycle, cycle, energy - self._energy)
            self._energy = energy
