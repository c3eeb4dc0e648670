"""`alarms`: changes to those that every station has, further ones, and where they are sent."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, Tag

from controller.station.alarms import AlarmSettings, Condition, Handling
from controller.station.default_alarms import FAILED_CYCLE, Default, default_alarms
from controller.station.document import Place
from controller.station.entries import (
    YEAR,
    Context,
    Delay,
    Entry,
    Flag,
    Measure,
    Name,
    Scalar,
    Text,
    by_shape,
    key,
    named,
)
from controller.station.model import Station
from controller.station.sections.conditions import Amount, ConditionEntry, Conditions
from controller.station.sections.plant import Plant
from controller.station.sections.webhooks import PriorityName, WebhookEntry, build_webhook
from controller.station.suggest import quoted, suggestion
from controller.station.units import parse_quantity
from controller.supervision.alarms import Priority

MAX_ALARMS, MAX_CONDITIONS, MAX_WEBHOOKS = 1000, 20, 10

# What the service can report of itself, besides a failing webhook.
_TROUBLES = (
    *("storage.state", "storage.history", "storage.history_loss", "storage.history_damaged"),
    *("storage.history_size", "influxdb.link", "influxdb.rejected", "mqtt.link", "mqtt.refused"),
    *("service.diagnosis", "prices.missing", "prices.source", "storage.prices", "plan.failed"),
)


def _read_interval(text: str) -> float | None:
    if text.lower() == "never":
        return None
    if not 10 <= (seconds := parse_quantity(text, "s")) <= YEAR:
        raise ValueError(f"{quoted(text)} is out of range. Give 10 s to 366 d, or `never`.")
    return seconds


class _HandlingEntry(Entry):
    priority: PriorityName | None = key("How urgent it is.")
    text: Text | None = key("What is wrong. The signal's value is added to it.")
    advice: Text | None = key("What the operator should do.")
    deadband: Amount | None = key("How far back past its limit the signal must come.")
    delay: Delay | None = key("How long its cause must last.")
    off_delay: Delay | None = key("How long its cause must be gone.")
    latch: Flag | None = key("Whether it stays until it is reset.")
    suppress_when: (
        Annotated[
            Annotated[ConditionEntry, Tag("<keys>")]
            | Annotated[list[ConditionEntry], Field(max_length=MAX_CONDITIONS), Tag("<list>")],
            by_shape("give a condition such as {signal: P1.running, is: false}, or a list."),
        ]
        | None
    ) = key("A condition, or several. While any holds, the alarm is suppressed.")


class OwnAlarmEntry(_HandlingEntry, ConditionEntry):
    """An alarm on one signal."""


class AlarmChangeEntry(_HandlingEntry):
    """Changes to a default alarm."""

    above: Amount | None = key("A fixed limit, for an alarm on a high value.")
    below: Amount | None = key("A fixed limit, for an alarm on a low value.")


_Change = Annotated[
    Annotated[Flag, Tag("<value>")] | Annotated[AlarmChangeEntry, Tag("<keys>")],
    by_shape("give false, or keys in braces."),
]


class AlarmsEntry(Entry):
    """Alarms, and where they are sent."""

    add: dict[Name, OwnAlarmEntry] = named("Alarms of your own, by id.", MAX_ALARMS)
    change: dict[Text, _Change] = named("Default alarms, by id; false turns one off.", MAX_ALARMS)
    remind_after: Annotated[float | None, Scalar(_read_interval, {"type": "string"})] = key(
        "The time between reminders of an unacknowledged alarm, or `never`."
    )
    longest_shelve: Annotated[float, Measure("s", 1, YEAR)] | None = key(
        "The longest time for which an alarm may be shelved."
    )
    webhooks: dict[Name, WebhookEntry] = named("Where alarms are posted.", MAX_WEBHOOKS)


def build_alarms(
    entry: AlarmsEntry | None, station: Station, plant: Plant, place: Place, context: Context
) -> AlarmSettings:
    if entry is None:
        return AlarmSettings()
    refused = bool(context.document.problems)
    hooks = [build_webhook(n, e, place / "webhooks" / n) for n, e in entry.webhooks.items()]
    if refused:  # a tag or a group that has been refused would be missed here, to no purpose
        return AlarmSettings()
    conditions = Conditions(station, plant, context)
    defaults: dict[str, Default | None] = {**default_alarms(station)}
    defaults |= dict.fromkeys([*_TROUBLES, *(f"webhook.{hook.name}" for hook in hooks)])
    own, handling = {}, {}
    for name, alarm in entry.add.items():
        here = place / "add" / name
        if name in defaults or name == FAILED_CYCLE:
            here.refuse("a default alarm has this id. Choose another, or move this to `change`.")
        if condition := conditions.read(alarm, here):
            own[name] = condition
            signal = "" if condition.test == "is" else condition.signal
            handling[name] = Handling(**_handling(alarm, signal, conditions, here))
    for name, change in entry.change.items():
        here = place / "change" / name
        if name == FAILED_CYCLE:
            here.refuse("this alarm says that all the others have stopped, and cannot be changed.")
        elif name in entry.add and name not in defaults:
            here.refuse("this alarm is your own. Change it under `add`.")
        elif name not in defaults:
            here.refuse(f"no default alarm {quoted(name)}. {suggestion(name, defaults)}")
        elif isinstance(change, bool):
            handling[name] = Handling(enabled=change)
        else:
            handling[name] = _changed(change, defaults[name], station, conditions, here)
    return AlarmSettings(
        own=own,
        handling=handling,
        webhooks=tuple(hooks),
        **entry.given("remind_after", "longest_shelve"),
    )


def _changed(
    entry: AlarmChangeEntry,
    default: Default | None,
    station: Station,
    conditions: Conditions,
    place: Place,
) -> Handling:
    signal, side = (default.signal, default.side) if default else ("", 0)
    fields = _handling(entry, signal, conditions, place)
    own = {1: "above", -1: "below"}.get(side)
    why = f"on an alarm that takes `{own}`" if own else "on an alarm that has no limit"
    entry.refuse_given(place, [name for name in ("above", "below") if name != own], why)
    if own and (text := getattr(entry, own)) is not None:
        fields["limit"] = limit = conditions.amount(text, signal, place / own)
        held = [group.at for group in station.groups.values() if group.hold == signal]
        if limit is not None and any(side * (at - limit) >= 0 for at in held):
            way = "Raise" if side > 0 else "Lower"
            (place / own).refuse(f"the alarm would stand at the setpoint itself. {way} this.")
    return Handling(**fields)


def _handling(
    entry: _HandlingEntry, signal: str, conditions: Conditions, place: Place
) -> dict[str, Any]:
    """`signal` is the one that the alarm compares with a limit, if there is one."""
    fields = entry.given("text", "advice", "delay", "off_delay", "latch")
    if entry.priority:
        fields["priority"] = Priority(entry.priority)
    if not signal:
        entry.refuse_given(place, ["deadband"], "on an alarm that has no limit")
    elif entry.deadband is not None:
        fields["deadband"] = conditions.amount(entry.deadband, signal, place / "deadband", True)
    return fields | {"suppress_when": tuple(_suppressions(entry, conditions, place))}


def _suppressions(
    entry: _HandlingEntry, conditions: Conditions, place: Place
) -> Iterator[Condition]:
    place /= "suppress_when"
    given = entry.suppress_when or []
    listed = isinstance(given, list)
    for index, one in enumerate(given if isinstance(given, list) else [given]):
        if condition := conditions.read(one, place / index if listed else place):
            yield condition
