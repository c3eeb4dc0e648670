"""One step of the schedule in EPANET, from any levels of the tanks.

A state is the level of each tank, as a share of its range, and then the status and the setting of
each link that the file's controls and rules still switch.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from controller.networks.model import Model
from controller.networks.replay import TOUCH, NodeValues
from controller.networks.rewrite import opened_text, scheduled
from controller.networks.rules import Rules, end_level
from controller.networks.tariff import Tariff
from controller.station.inp.project import toolkit
from twin.planning.schedule.problem import Floats

_DEEPEST = 30.0  # m. The pressure of a node that is cut off means nothing beyond this.
_OVERHEAD = 40  # links that would take as long to solve as it takes to ask
_MOST_EVENTS = 200  # in a step, beyond its regular hydraulic steps
_RESERVE = 1e-4  # m that are kept from each limit, at first


class Response(NamedTuple):
    """To a step, from many states. It is smooth through the limits, so it can be interpolated."""

    states: Floats
    cost: Floats
    power: Floats  # kW, the highest
    excesses: Floats
    """Negative where a limit is kept. In m: below and above each tank's range, short of each one's
    end level, short of each least pressure and of zero; then 1 if the solution is not sound."""


class OutOfWorkError(Exception):
    """The search has had all the hydraulic solutions that it may."""


class Hydraulics:
    def __init__(self, project: Any, model: Model, tariff: Tariff, rules: Rules) -> None:
        self._en = en = toolkit()
        self._project, self.model, self.tariff, self.rules = project, model, tariff, rules
        self.reserve = _RESERVE
        self.work, self.most_work = 0.0, np.inf  # links times solutions
        self._edges = model.times.edges
        self._values = NodeValues(project, len(model.nodes))
        self._ground = self._values(en.ELEVATION) * model.length
        self._gauged = [model.nodes.index(name) for name in rules.pressures]
        self._patterns = [
            int(en.getlinkvalue(project, pump.index, en.LINKPATTERN)) for pump in model.pumps
        ]
        self._switched = [
            (link, en.getlinktype(project, link) > en.PUMP)
            for link in range(1, model.links + 1)
            if en.getlinkvalue(project, link, en.LINK_INCONTROL)
            and en.getlinktype(project, link) not in (en.PUMP, en.CVPIPE)
        ]
        self._low, self._high, self._floor, self._area, levels, self._ends = (
            np.array([(t.low, t.high, t.floor, t.area, t.start, end_level(t)) for t in model.tanks])
            .reshape(-1, 6)
            .T
        )
        self._range = self._high - self._low
        self._stops = self._widen()
        self._report_step = en.gettimeparam(project, en.REPORTSTEP)
        self._hydraulic_step: int = en.gettimeparam(project, en.HYDSTEP)
        self._accuracy = en.getoption(project, en.ACCURACY)
        self._served: dict[int, Any] = {}
        for pattern in self._patterns:
            en.setpattern(project, pattern, en.doubleArray(1), 1)
        en.setreport(project, "MESSAGES NO")
        en.openH(project)
        en.initH(project, en.NOSAVE)
        self.start = np.array([*(levels - self._low) / self._range, *self._memory()])

    @property
    def step_work(self) -> float:
        """About what one state takes in one step."""
        return (self.model.links + _OVERHEAD) * -(-self.model.times.step // self._hydraulic_step)

    def _widen(self) -> list[tuple[float, float]]:
        """Let tanks pass their limits, so that it shows by how much. Gives the new limits."""
        en, project, stops = self._en, self._project, []
        for tank in self.model.tanks:
            low, high = (level / self.model.length for level in (tank.low, tank.high))
            if not (en.getnodevalue(project, tank.index, en.VOLCURVE) or self._timed()):
                low, high = max(2 * low - high, 0.0), 2 * high - low
                en.setnodevalue(project, tank.index, en.MAXLEVEL, high)
                en.setnodevalue(project, tank.index, en.MINLEVEL, low)
            stops.append((low + TOUCH / self.model.length, high - TOUCH / self.model.length))
        return stops

    def _timed(self) -> bool:
        """Whether a rule asks how long a tank will take to reach a limit."""
        en, project = self._en, self._project
        return any(
            en.getpremise(project, rule, number)[3] in (en.R_FILLTIME, en.R_DRAINTIME)
            for rule in range(1, en.getcount(project, en.RULECOUNT) + 1)
            for number in range(1, en.getrule(project, rule)[0] + 1)
        )

    def _memory(self) -> Iterator[float]:
        """A valve with a setting has the status 2, whether it throttles just now or not."""
        en, project = self._en, self._project
        for link, valve in self._switched:
            setting = en.getlinkvalue(project, link, en.SETTING) if valve else 0.0
            state = en.getlinkvalue(project, link, en.PUMP_STATE)  # which tells of any link
            yield from (2.0 if setting else float(state != en.PUMP_CLOSED), setting)

    def _recall(self, memory: Sequence[float]) -> None:
        en, project = self._en, self._project
        for (link, _), status, setting in zip(
            self._switched, memory[::2], memory[1::2], strict=True
        ):
            if status == 2 and en.getlinktype(project, link) != en.GPV:
                en.setlinkvalue(project, link, en.SETTING, setting)
            else:
                en.setlinkvalue(project, link, en.STATUS, min(status, 1))

    def respond(self, step: int, states: Floats, speeds: Floats) -> Response:
        """Each row of `states` has its row of `speeds`. Raises OutOfWorkError."""
        model, count = self.model, len(self.model.tanks)
        levels = self._low + self._range * states[:, :count]
        stops = np.array(self._stops).reshape(-1, 2)
        inside = np.clip(levels / model.length, stops[:, 0], stops[:, 1])
        heads = np.full((len(states), len(model.nodes)), np.inf)
        rows: list[Any] = [None] * len(states)
        starts, memories, settings = inside.tolist(), states[:, count:].tolist(), speeds.tolist()
        former: list[float] = []
        # Like states follow each other, so that each solution begins near its answer.
        for row in np.lexsort([inside.sum(axis=1), *speeds.T]).tolist():
            if self.work > self.most_work:
                raise OutOfWorkError
            if settings[row] != former:
                former = settings[row]
                for pattern, speed in zip(self._patterns, former, strict=True):
                    self._en.setpatternvalue(self._project, pattern, 1, speed)
            rows[row] = self._run(step, starts[row], memories[row], former, heads[row])
        table = np.array(rows)
        (cost, power, unsound), tanks = table[:, :3].T, table[:, 3 : 3 + 3 * count]
        beyond = np.tile(levels - inside * model.length - self._floor, 3)
        ends, lows, highs = np.split(tanks * model.length + beyond, 3, axis=1)
        pressures = np.maximum(heads * model.length - self._ground, -_DEEPEST)
        pressures[np.isinf(pressures)] = -_DEEPEST
        served = pressures[:, self._served.get(step, [])].min(axis=1, initial=_DEEPEST)
        last = step + 2 == len(self._edges)
        excesses = np.column_stack(
            [
                self._low + TOUCH - lows,
                highs + TOUCH - self._high,
                self._ends - ends if last else -np.ones_like(ends),
                np.array(list(self.rules.pressures.values())) - pressures[:, self._gauged],
                -served,
            ]
        )
        after = np.column_stack([(ends - self._low) / self._range, table[:, 3 + 3 * count :]])
        return Response(after, cost, power, np.column_stack([excesses + self.reserve, unsound]))

    def _run(
        self, step: int, levels: list[float], memory: list[float], speeds: list[float], low: Floats
    ) -> list[float]:
        """Cost, power and unsoundness; the tanks' last, lowest and highest heads; the memory.

        All is in the file's units. `low` takes the lowest head of each node.
        """
        en, project, model = self._en, self._project, self.model
        time, end = self._edges[step : step + 2]
        node, link = en.getnodevalue, en.getlinkvalue
        tanks = [tank.index for tank in model.tanks]
        running = [(i, pump.index) for i, pump in enumerate(model.pumps) if speeds[i]]
        for tank, level in zip(tanks, levels, strict=True):
            en.setnodevalue(project, tank, en.TANKLEVEL, level)
        self._begin(time, end)
        self._recall(memory)
        cost = peak = unsound = 0.0
        passed = []
        for _ in range((end - time) // self._hydraulic_step + _MOST_EVENTS):
            self.work += model.links + _OVERHEAD
            try:
                en.runH(project)
            except Exception:  # the toolkit raises nothing narrower
                break
            if step not in self._served:
                junctions = len(model.nodes) - en.getcount(project, en.TANKCOUNT)
                self._served[step] = np.flatnonzero(self._values(en.FULLDEMAND)[:junctions] > 0)
            np.minimum(low, self._values(en.HEAD), out=low)
            powers = [(i, link(project, index, en.ENERGY)) for i, index in running]
            if en.getstatistic(project, en.RELATIVEERROR) > self._accuracy or any(
                not power and link(project, model.pumps[i].index, en.PUMP_STATE) == en.PUMP_XHEAD
                for i, power in powers
            ):
                unsound = 1.0
            if not (span := en.nextH(project)):
                break
            heads = [node(project, tank, en.HEAD) for tank in tanks]
            if time + span < end and span < self._hydraulic_step and self._stopped(heads):
                heads, span = self._onwards(heads, end - time - span), end - time
            prices = self.tariff.prices(time, time + span)
            cost += sum([prices[i] * power for i, power in powers]) * span / 3600
            peak = max(peak, sum([power for _, power in powers]))
            passed.append(heads)
            if (time := time + span) >= end:
                break
        if time < end:
            unsound = 1.0
            passed.append([node(project, tank, en.HEAD) for tank in tanks])
            en.closeH(project)  # so that its flows do not lead the next solution astray
            en.openH(project)
            en.initH(project, en.INITFLOW)
        each = list(zip(*passed, strict=True))
        return [cost, peak, unsound, *passed[-1], *map(min, each), *map(max, each), *self._memory()]

    def _begin(self, time: int, end: int) -> None:
        """EPANET also stops at each report, and takes the first one's time from the interval."""
        en, project, interval = self._en, self._project, self._report_step
        en.settimeparam(project, en.REPORTSTEP, min(time - time % interval + interval, end))
        en.initH(project, en.NOSAVE)
        en.settimeparam(project, en.REPORTSTEP, interval)
        en.settimeparam(project, en.HTIME, time)

    def _stopped(self, heads: list[float]) -> bool:
        floors = (tank.floor / self.model.length for tank in self.model.tanks)
        return any(
            not low <= head - floor <= high
            for head, floor, (low, high) in zip(heads, floors, self._stops, strict=True)
        )

    def _onwards(self, heads: list[float], span: int) -> list[float]:
        """Where the heads would be after a time, if no tank stopped at a limit."""
        en, model = self._en, self.model
        rises = (en.getnodevalue(self._project, t.index, en.DEMAND) / t.area for t in model.tanks)
        scale = span * model.flow / model.length
        return [head + rise * scale for head, rise in zip(heads, rises, strict=True)]


@contextmanager
def hydraulics(text: str, model: Model, tariff: Tariff, rules: Rules) -> Iterator[Hydraulics]:
    idle = {pump.name: [0.0] * model.times.steps for pump in model.pumps}
    with opened_text(scheduled(text, model, idle)) as project:
        yield Hydraulics(project, model, tariff, rules)
