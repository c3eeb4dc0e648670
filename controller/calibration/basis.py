"""What a calibration was fitted to, so that it is not applied to a station that has changed."""

import math
from collections.abc import Mapping

from controller.station.suggest import quoted
from twin.hydraulics.branches import ConduitBranch, bore
from twin.hydraulics.network import Network, Regulator

Facts = Mapping[str, str | float | list[float]]

_TOLERANCE = 1e-3  # so that a sheet may be written again in other units
_SHARES = 0.0, 0.25, 0.5, 0.75, 1.0  # of the way along a sheet
_LISTED = 5


def basis(sheet: Network) -> dict[str, Facts]:
    """For each piece of equipment, the facts that a correction counts from."""
    found: dict[str, Facts] = {}
    for name, link in sheet.pumps.items():
        pump, curves = link.pump, link.pump.curves
        flows = [curves.first_flow + s * (curves.last_flow - curves.first_flow) for s in _SHARES]
        found[name] = {
            "from": link.start,
            "to": link.end,
            "frequency": pump.frequency,
            "flows": flows,
            "heads": [curves.head(flow) for flow in flows],
            "powers": [pump.input_power(curves.power(flow), 1.0) for flow in flows],
        }
    for name, conduit in sheet.conduits.items():
        loss = ConduitBranch(0, 0, 0.0, conduit, sheet.fluid).loss(bore(conduit))[0]
        ends = {"from": conduit.start, "to": conduit.end}
        found[name] = {**ends, "diameter": conduit.diameter, "loss": loss}
    found |= {name: {"head": reservoir.head} for name, reservoir in sheet.reservoirs.items()}
    found |= {name: {"elevation": node.elevation} for name, node in sheet.tanks.items()}
    found |= {name: {"elevation": node.elevation} for name, node in sheet.junctions.items()}
    return found


def beyond_fitting(sheet: Network) -> str:
    """The equipment that the equations of a fit do not have; nothing if there is none."""
    found = [f"the valve {quoted(n)}" for n, v in sheet.valves.items() if isinstance(v, Regulator)]
    found += [f"the emitter at {quoted(n)}" for n, j in sheet.junctions.items() if j.emitter]
    for rule in sheet.automation.rules if sheet.automation else ():
        switched = [name for name in (*rule.then, *rule.otherwise) if name not in sheet.pumps]
        found += [f"the controls of {quoted(name)}" for name in switched]
    return _listed(list(dict.fromkeys(found)))


def changes(before: Mapping[str, Facts], sheet: Network) -> str:
    """How a station differs from what a calibration was fitted to; nothing if it does not."""
    now = basis(sheet)
    found = [f"{quoted(name)} is gone" for name in before if name not in now]
    found += [f"{quoted(name)} is new" for name in now if name not in before]
    for name, facts in now.items():
        other = [
            k
            for k, fact in facts.items()
            if name in before and _differs(k, fact, before[name].get(k))
        ]
        if other:
            what = "data sheet" if name in sheet.pumps else other[0]
            what = "connection" if other[0] in ("from", "to") else what
            found.append(f"{quoted(name)} has another {what}")
    return _listed(found)


def _listed(found: list[str]) -> str:
    more = f", and {len(found) - _LISTED} more" if len(found) > _LISTED else ""
    return ", ".join(found[:_LISTED]) + more


def _differs(key: str, one: object, other: object) -> bool:
    if isinstance(one, list) and isinstance(other, list) and len(one) == len(other):
        return any(_differs(key, a, b) for a, b in zip(one, other, strict=True))
    if isinstance(one, float | int) and isinstance(other, float | int):
        if key in ("head", "elevation"):
            return abs(one - other) > 0.02  # m; a share of a height above a datum means nothing
        return not math.isclose(one, other, rel_tol=_TOLERANCE, abs_tol=1e-9)
    return one != other
