"""A test of one signal, as an alarm or its suppression states it."""

from dataclasses import replace
from typing import Annotated

from pydantic import Field

from controller.signals import QUANTITIES, Mode, quantity_of
from controller.station.alarms import Condition
from controller.station.document import Place
from controller.station.entries import Context, Entry, Measure, Scalar, Text, key
from controller.station.model import Station
from controller.station.sections.plant import Plant
from controller.station.suggest import quoted, suggestion

Amount = Annotated[str, Scalar(str, {"type": ["string", "number"], "pattern": "[0-9]"})]
"""A quantity whose kind depends on a signal, so it is read once that is known."""

_TRUTHS = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
_MODES = {mode.name.lower(): float(mode.value) for mode in Mode}
_TESTS = {"above": "above", "below": "below", "equals": "is"}  # by field, its key


class ConditionEntry(Entry):
    """A signal, and one of `above`, `below` and `is`."""

    signal: Text = key("A tag, or a signal that Pumphouse works out.", ...)
    above: Amount | None = key("It holds over this value.")
    below: Amount | None = key("It holds under this value.")
    equals: Annotated[str, Scalar(str, {"type": ["string", "boolean"]})] | None = Field(
        None, alias="is", description="It holds in this state: true or false; hand, off or auto."
    )


def known_signals(station: Station) -> list[str]:
    """Every signal that a running station has: those that it reads, and those that it derives."""
    network = station.network
    signals = [signal for signal in station.tags if not signal.endswith(".heartbeat")]
    signals += [f"{name}.link" for name in station.devices]
    if not station.devices:  # it is only simulated, and has the usual instruments
        signals += [f"{name}.pressure" for name in network.junctions]
        signals += [f"{name}.level" for name in network.tanks]
        signals += [f"{name}.flow" for name in network.conduits]
        states = "running", "fault", "mode", "frequency"
        signals += [f"{name}.{quantity}" for name in network.pumps for quantity in states]
    counts = "run_time", "starts", "tripped", "power", "energy"
    signals += [f"{name}.{quantity}" for name in network.pumps for quantity in counts]
    for name, group in station.groups.items():
        held, _, quantity = group.hold.rpartition(".")
        sums = "flow", "power", "energy", "total", f"{quantity}_setpoint"
        signals += [f"{name}.{quantity}" for quantity in sums]
        signals += [f"{m}.{q}" for m in group.machines for q in ("flow", "predicted_power")]
        pumps = [network.pumps[m] for m in group.machines if m in network.pumps]
        if quantity == "level" and pumps:
            filled = any(held in network.zone(link.end, 1) for link in pumps)
            signals.append(f"{held}.{'demand' if filled else 'inflow'}")
        if station.plan and name in station.plan.groups:
            signals += [f"{name}.on_plan", f"{name}.planned_flow", f"{held}.planned_level"]
    return list(dict.fromkeys(signals))


class Conditions:
    """Reads the conditions of one station."""

    def __init__(self, station: Station, plant: Plant, context: Context) -> None:
        self._signals, self._plant, self._context = set(known_signals(station)), plant, context

    def read(self, entry: ConditionEntry, place: Place) -> Condition | None:
        """None after refusing it."""
        signal, tests = entry.signal, entry.given(*_TESTS)
        if len(tests) != 1:
            place.refuse("give one of `above`, `below` and `is`. Two limits take two alarms.")
        if not self._is_known(signal, place / "signal") or len(tests) != 1:
            return None
        ((test, text),) = tests.items()
        place /= _TESTS[test]
        states = _TRUTHS if quantity_of(signal).boolean else _MODES
        is_state = states is _TRUTHS or signal.endswith(".mode")
        choices = "true or false" if states is _TRUTHS else "hand, off or auto"
        if is_state and test == "equals" and text.lower() in states:
            return Condition(signal, "is", states[text.lower()])
        if is_state:
            place.refuse(f"{signal} is a state. Give `is`, with {choices}.")
        elif test == "equals":
            place.refuse(f"{signal} is a number. Give `above` or `below`.")
        elif (value := self.amount(text, signal, place)) is not None:
            return Condition(signal, "above" if test == "above" else "below", value)
        return None

    def amount(
        self, text: str, signal: str, place: Place, difference: bool = False
    ) -> float | None:
        """A value of the signal, or a distance between two. None after refusing it."""
        si = quantity_of(signal).unit
        measure = Measure(si, -1e18, 1e18, head=si in ("Pa", "m"))
        with place.catching():
            if difference:
                measure = replace(measure, low=0.0, difference=True)
            return measure.read(text, self._context)
        return None

    def _is_known(self, signal: str, place: Place) -> bool:
        if signal in self._signals:
            return True
        equipment, _, quantity = signal.rpartition(".")
        if equipment in self._plant.kinds and quantity in QUANTITIES:
            own = sorted(s for s in self._signals if s.rpartition(".")[0] == equipment)
            others = f", or use one of: {', '.join(own)}" if own else ""
            place.refuse(f"no tag supplies {quoted(signal)}. Bind one under `devices`{others}.")
        else:
            place.refuse(f"no signal {quoted(signal)}. {suggestion(signal, sorted(self._signals))}")
        return False
