"""Signals that Pumphouse works out, for history and the page. Control does not need them."""

import math

from controller.logic.estimation.virtual import virtual_signals
from controller.logic.observer import modelled_flows
from controller.logic.plan.state import Planning
from controller.logic.plan.summary import on_plan
from controller.logic.prediction import earlier_stages, why_unknown
from controller.logic.state import GroupState, State
from controller.signals import Image, Quality, Sample
from controller.station.display import display_unit


def derived(state: State, image: Image, utc: float) -> dict[str, Sample]:
    """What the latest cycle adds to its image. An estimate from a bad input is itself bad."""
    found: dict[str, Sample] = {}
    for name, machine in state.machines.items():
        counts = {
            "run_time": machine.run_time,
            "starts": machine.starts,
            "tripped": bool(machine.trip),
        }
        found |= {f"{name}.{q}": Sample(float(v), Quality.GOOD, utc) for q, v in counts.items()}
    impossible = _impossible(state, image)
    for g in state.groups:
        found |= _of_group(g, {**image, **impossible} if impossible else image, utc)
    if state.planning:
        found |= _of_plan(state, state.planning, utc)
    added = {signal: sample for signal, sample in found.items() if signal not in image}
    return added | impossible


def _impossible(state: State, image: Image) -> dict[str, Sample]:
    """A reading that control ignores must not pass for good elsewhere, nor be summed."""
    found = {}
    for signal in state.impossible_at:
        sample, (low, high) = image.get(signal), state.possible[signal]
        if sample and sample.quality is Quality.GOOD and not low <= sample.value <= high:
            unit, scale = display_unit(state.station, signal)
            why = f"it reads {sample.value / scale:.4g} {unit}, which this plant cannot give"
            found[signal] = Sample(math.nan, Quality.BAD, sample.time, why)
    return found


def _of_plan(state: State, p: Planning, utc: float) -> dict[str, Sample]:
    """While Pumphouse watches, the planned values are its advice."""
    plan, found = p.plan, {}
    absent = Sample(math.nan, Quality.BAD, utc, "no plan is in charge")
    for g in state.groups:
        if (name := g.group.name) in p.groups:
            found[f"{name}.on_plan"] = Sample(float(on_plan(g)), Quality.GOOD, utc)
            found[f"{name}.planned_flow"] = (
                Sample(plan.flows[name][plan.step_at(utc)], Quality.GOOD, utc) if plan else absent
            )
    for tank in p.ranges:
        found[f"{tank}.planned_level"] = (
            Sample(plan.level_at(tank, utc), Quality.GOOD, utc) if plan else absent
        )
    return found


def _of_group(g: GroupState, image: Image, utc: float) -> dict[str, Sample]:
    r, model, name = g.readings, g.model, g.group.name
    why = why_unknown(g)

    def estimate(value: float) -> Sample:
        return (
            Sample(math.nan, Quality.BAD, utc, why)
            if why
            else Sample(value, Quality.ESTIMATED, utc)
        )

    if g.learning.off:
        flows = modelled_flows(g)
        scale = r.raw_flow / (sum(flows.values()) or math.inf)
        flows = {pump: flow * scale for pump, flow in flows.items()} | earlier_stages(g, r.raw_flow)
        found = {f"{pump}.flow": estimate(flows.get(pump, 0.0)) for pump in model.pumps}
        found[f"{name}.flow"] = estimate(r.flow)
        if model.quantity == "level":
            found[f"{model.held}.{'inflow' if model.side < 0 else 'demand'}"] = estimate(r.load)
    else:
        found = virtual_signals(g, image, utc, why)
    if r.metered:
        found[f"{name}.flow"] = Sample(r.raw_flow, Quality.GOOD, utc)
    found[f"{name}.{model.quantity}_setpoint"] = Sample(r.setpoint, Quality.GOOD, utc)
    if not g.active:
        for machine in g.machines:
            if machine.pump.drive:
                frequency = machine.setpoint * machine.pump.frequency * machine.driven
                found[f"{machine.name}.advised_frequency"] = estimate(frequency)
    return found
