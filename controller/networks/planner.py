"""The cheapest schedule for a network.

A few pumps are planned together. Many are planned a block at a time, round and round, while the
others keep their schedule. Effort is counted in hydraulic solutions, so a plan is repeatable.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from controller.networks.hydraulics import Hydraulics, OutOfWorkError, hydraulics
from controller.networks.model import Model
from controller.networks.plant import Block, Kind, kinds_of, limits_of, option_count
from controller.networks.replay import Replay, replay
from controller.networks.rewrite import opened_text
from controller.networks.rules import Rules, days
from controller.networks.sketch import Sketch
from controller.networks.tariff import Tariff
from controller.station.inp.project import toolkit
from twin.planning.schedule.problem import Floats, Limit, Peak, Problem, Unit
from twin.planning.schedule.search import cheapest

# Work is the number of links times the number of hydraulic solutions.
_WORK = 7.5e6  # of a search over all pumps at once
_MOST_WORK = 1e8  # in all
_ARITHMETIC = 300  # that a sketch and a guide are worth, for a step, an option and a tank
_TOGETHER, _IN_A_BLOCK = 32, 12  # options
_WIDTHS = 24, 4000  # of a search over all pumps
_BLOCK_WIDTHS = 4, 24
_ROUNDS = 12
_SEVERITY = 3.0
_GUIDE = 250_000  # points times options times steps
_SAMPLES = (5, 3, 2), (3, 2, 2), (3, 2, 1), (2, 1, 1)  # along each axis, as work allows
_MOST_RESERVE = 0.2  # m


class Plan(NamedTuple):
    replay: Replay
    cut_short: bool  # the search came to the end of its work


class _Trial(NamedTuple):
    broken: float
    cost: float
    speeds: Floats  # by step and pump


def plan_network(
    text: str, model: Model, tariff: Tariff, rules: Rules, effort: float = 1.0
) -> Plan:
    """The cheapest schedule found within the rules, or else the one that breaks them least."""
    with hydraulics(text, model, tariff, rules) as plant:
        planner = _Planner(text, plant, effort)
        try:
            planner.search()
        except OutOfWorkError:
            return Plan(planner.result(), True)
        return Plan(planner.result(), False)


class _Planner:
    def __init__(self, text: str, plant: Hydraulics, effort: float) -> None:
        self._text, self._plant, self._model, self._effort = text, plant, plant.model, effort
        self._limits = limits_of(plant, _SEVERITY)
        self._kinds = kinds_of(plant.model)
        self._best = self._tried(_within_starts(_as_found(text, plant.model), plant))
        self._sound: Replay | None = None  # the cheapest that has kept the rules in a replay
        plant.most_work = effort * _MOST_WORK

    def result(self) -> Replay:
        return self._sound or self._replayed(self._best.speeds)

    def search(self) -> None:
        self._consider(self._best)
        together = option_count(self._model, self._kinds) <= _TOGETHER or len(self._kinds) == 1
        if together:
            for more, severity in ((1, 1), (2, 10), (4, 100)):
                work, limits = more * _WORK, limits_of(self._plant, severity * _SEVERITY)
                self._consider(self._searched(self._kinds, work, _WIDTHS, limits))
                if self._sound:
                    break
        if len(self._kinds) > 1 and not (together and len(self._model.tanks) <= 3 and self._sound):
            effects = self._effects()
            self._cascade(effects)
            idle = 0
            for blocks in self._rounds(effects):
                before, work = self._best, _MOST_WORK / (_ROUNDS * len(blocks))
                limits = limits_of(self._plant, _SEVERITY * (1 + 4 * idle))
                for kinds in blocks:
                    self._consider(self._searched(kinds, work, _BLOCK_WIDTHS, limits))
                was, now = (t.broken if before.broken else t.cost for t in (before, self._best))
                idle = 0 if was - now > 1e-3 * abs(was) else idle + 1
                if idle == (2 if self._sound else 3):
                    break

    def _cascade(self, effects: Floats) -> None:
        """From the top zone down, each kind minds only the tanks that it fills."""
        before, tanks = self._best, self._model.tanks
        tops = np.array([tank.floor + tank.high for tank in tanks])
        fills = effects > 0.05
        heights = np.where(fills, tops, -np.inf).max(axis=1, initial=-np.inf)
        work = _MOST_WORK / (_ROUNDS * len(self._kinds))
        try:
            for k in np.argsort(-heights, kind="stable").tolist():
                limits = limits_of(self._plant, _SEVERITY, ignored=np.flatnonzero(~fills[k]))
                self._best = self._searched([self._kinds[k]], work, _BLOCK_WIDTHS, limits)
        finally:
            found, self._best = self._best, before
            self._consider(found)

    def _rounds(self, effects: Floats) -> Iterator[list[list[Kind]]]:
        """Each kind alone, and then with one or another of those that move the same tanks."""
        yield [[kind] for kind in self._kinds]
        closeness = np.abs(effects) @ np.abs(effects).T
        for turn in range(_ROUNDS - 1):
            blocks = set()
            for k, kind in enumerate(self._kinds):
                order = [j for j in np.argsort(-closeness[k], kind="stable").tolist() if j != k]
                near = [j for j in order if closeness[k, j] > 0.05] or order[:1]
                block, first = [kind], turn % len(near)
                for other in (near[first:] + near[:first])[:2]:
                    if option_count(self._model, [*block, self._kinds[other]]) <= _IN_A_BLOCK:
                        block.append(self._kinds[other])
                blocks.add(tuple(sorted(block)))
            yield [list(block) for block in sorted(blocks, reverse=turn % 2 == 0)]

    def _effects(self) -> Floats:
        """Where each kind moves water, as a unit vector over the tanks."""
        model, count = self._model, len(self._model.tanks)
        speeds = np.tile(self._best.speeds[0], (2 * len(self._kinds), 1))
        for k, kind in enumerate(self._kinds):
            speeds[2 * k : 2 * k + 2, kind] = [[0.0], [model.pumps[kind[0]].speeds[-1]]]
        after = self._plant.respond(0, np.tile(self._plant.start, (len(speeds), 1)), speeds).states
        moved = (after[1::2] - after[::2])[:, :count]
        moved *= [tank.area * (tank.high - tank.low) for tank in model.tanks]
        return np.asarray(moved / np.maximum(np.linalg.norm(moved, axis=1, keepdims=True), 1e-9))

    def _searched(
        self, kinds: Sequence[Kind], work: float, widths: tuple[int, int], limits: Sequence[Limit]
    ) -> _Trial:
        plant, model, most = self._plant, self._model, self._plant.rules.max_starts
        block = Block(plant, kinds, self._best.speeds, limits)
        steps, options = model.times.steps, len(block.counts)
        trials = self._effort * work / (plant.step_work * steps)  # in each step
        axes = max(min(len(model.tanks), 3 if widths == _WIDTHS else len(kinds) + 1, 3), 1)
        fitting = (s[:axes] for s in _SAMPLES if math.prod(s[:axes]) * options <= 0.6 * trials)
        samples = next(fitting, _SAMPLES[-2][:axes])
        width = int(np.clip((trials - math.prod(samples) * options) / 1.3, *widths))
        room = _GUIDE / (steps * options) / (1 if widths == _WIDTHS else 10)
        sketch = Sketch(block, samples, _knots(axes, room))
        plant.work += _ARITHMETIC * steps * options * (4 + len(model.tanks))
        day_of = days(model)
        problem = Problem(
            plant=block,
            sketch=sketch,
            durations=np.diff(model.times.edges).astype(np.float64),
            units=[Unit(kind=k, max_starts=most) for k, kind in enumerate(kinds) for _ in kind],
            counts=block.counts,
            volumes=plant.start,
            knots=[np.array([-1.0, 2.0])] * len(plant.start),
            peak=Peak(charge / 1e3, 0.0) if (charge := plant.tariff.demand_charge) else None,
            new_days=frozenset(s for s in range(1, steps) if day_of[s] > day_of[s - 1]),
            ring=True,
        )
        schedule = cheapest(problem, width)
        return self._tried(block.speeds(schedule.options, schedule.on))

    def _tried(self, speeds: Floats) -> _Trial:
        states, broken, cost, peak = self._plant.start[None], 0.0, 0.0, 0.0
        prices = [limit.price for limit in self._limits]
        for step, row in enumerate(speeds):
            states, costs, powers, excesses = self._plant.respond(step, states, row[None])
            broken += float(np.maximum(excesses[0], 0.0) @ prices)
            cost, peak = cost + float(costs[0]), max(peak, float(powers[0]))
        return _Trial(broken, cost + self._plant.tariff.demand_charge * peak, speeds)

    def _consider(self, trial: _Trial) -> None:
        if trial[:2] > self._best[:2]:
            return
        self._best = trial
        if trial.broken:
            return
        run = self._replayed(trial.speeds)
        if not run.breaches:
            self._sound = run if not self._sound or run.cost < self._sound.cost else self._sound
        else:
            # Steps that are solved apart differ a little from a whole run.
            while not self._best.broken and self._plant.reserve < _MOST_RESERVE:
                self._plant.reserve *= 4
                self._best = self._tried(trial.speeds)
            self._best = self._best._replace(broken=self._best.broken or 1e-9)

    def _replayed(self, speeds: Floats) -> Replay:
        rows = dict(zip((p.name for p in self._model.pumps), speeds.T.tolist(), strict=True))
        return replay(self._text, self._model, self._plant.tariff, self._plant.rules, rows)


def _knots(axes: int, room: float) -> list[int]:
    """Most go to the first axis, along which the states spread most."""
    weights = np.array([[1.0], [2.0, 1.0], [12.0, 2.0, 1.0]][axes - 1])
    counts = weights * (room / weights.prod()) ** (1 / axes)
    return [int(np.clip(count, 2, 400)) for count in counts.round()]


def _as_found(text: str, model: Model) -> Floats:
    """The file's own operation in whole steps. What is rounded off is carried to the next."""
    en, times = toolkit(), model.times
    shares = np.zeros((times.steps, len(model.pumps)))
    with opened_text(text) as project, suppress(Exception):  # the toolkit raises nothing narrower
        en.setreport(project, "MESSAGES NO")
        en.settimeparam(project, en.DURATION, times.duration)
        en.openH(project)
        en.initH(project, en.NOSAVE)
        for _ in range(20 * times.steps + times.duration // 60):
            time = en.runH(project)
            on = [en.getlinkvalue(project, pump.index, en.STATUS) for pump in model.pumps]
            if time >= times.duration or not (span := en.nextH(project)):
                break
            shares[time // times.step] += np.array(on) * span / times.step
    whole = np.diff(np.floor(shares.cumsum(axis=0) + 0.5), axis=0, prepend=0) > 0
    return np.asarray(whole * [pump.speeds[-1] for pump in model.pumps])


def _within_starts(speeds: Floats, plant: Hydraulics) -> Floats:
    """A pump that starts too often has its running gathered at the start of each day."""
    most, day_of = plant.rules.max_starts, np.array(days(plant.model))
    if most is None:
        return speeds
    starts = (speeds > 0) & (np.roll(speeds, 1, axis=0) == 0)
    often = np.max([starts[day_of == day].sum(axis=0) for day in set(day_of)], axis=0) > most
    gathered = speeds.copy()
    for day in set(day_of):
        gathered[day_of == day] = -np.sort(-speeds[day_of == day], axis=0)
    return np.where(often, gathered if most else speeds.max(axis=0), speeds)
