"""The planner in a simulation, where it answers before the next cycle."""

from dataclasses import replace

from controller.logic.plan.state import Planning
from controller.planning.planner import Planner
from controller.station.model import Station

_PUBLISHED = 86_400.0  # s ahead for which day-ahead prices are known


class PromptPlanner:
    def __init__(self, station: Station) -> None:
        self.made = 0
        self.seconds_off_plan = 0.0
        self._station = station
        self._planner = station.plan and Planner(station, station.plan)

    def serve(self, planning: Planning) -> None:
        """Call it after each cycle."""
        if planning.why_not:
            self.seconds_off_plan += self._station.cycle
        if self._planner and (request := planning.take_request()):
            tariff = request.tariff and request.tariff.known_until(request.start + _PUBLISHED)
            planning.answer = self._planner.plan(replace(request, tariff=tariff))
            self.made += 1
