"""The InfluxDB schema, and the one encoder of its lines.

A field has one type for ever, and no field has the name of a tag. Stamps are whole milliseconds
since 1970. A record always gives the same lines, and a line that is sent twice is stored once.
"""

import math
import re
from collections.abc import Iterator
from functools import lru_cache

from controller.history.frames import Frame
from controller.history.records import ABSENT, QUALITIES, Entry, Kind, Standing, stamp
from controller.signals import Event
from controller.supervision.alarms import Alarm, AlarmChange
from controller.supervision.outlet import Prospect

SCHEMA_VERSION = 1
VOID = "void"  # the status of a point of the plan that no longer holds
LONGEST_TAG = 250  # characters
LONGEST_TEXT = 16_000  # characters; at four bytes each, under InfluxDB's 64 KiB for a string

# Servers differ on a backslash that stands before one of these or ends a tag, and some refuse it.
_UNSAFE_BACKSLASH = re.compile(r"\\(?=[\\,= ]|\Z)")
_CONTROL = re.compile(r"[\x00-\x1f]")
_QUALITY_FIELDS = [f' quality="{quality}"' for quality in QUALITIES]


def frame_lines(station: str, frame: Frame) -> Iterator[str]:
    """Every sample, in SI. A value that is not finite is left out, and its quality stays."""
    ends = [f" {at}" for at in frame.stamps.tolist()]
    for signal, values, qualities in zip(frame.signals, frame.values, frame.qualities, strict=True):
        heads = [_signal_series(station, signal) + field for field in _QUALITY_FIELDS]
        yield from [
            f"{heads[code]},value={value!r}{end}" if math.isfinite(value) else heads[code] + end
            for value, code, end in zip(values.tolist(), qualities.tolist(), ends, strict=True)
            if code != ABSENT
        ]


def entry_lines(station: str, entry: Entry) -> list[str]:
    """The audit log has none: it stays at the station."""
    match entry.kind:
        case Kind.DECISION:
            return [decision_line(station, entry.decision(), entry.stamp)]
        case Kind.ALARM:
            return [_alarm_line(station, entry.alarm_change(), entry.stamp)]
        case Kind.STANDING:
            return _standing_lines(station, entry.standing(), entry.stamp)
    return []


def decision_line(station: str, event: Event, at: int) -> str:
    tags = _tags(equipment=event.equipment, kind=event.kind, station=station)
    return f"decision{tags} {_fields(text=event.text, runner_up=event.runner_up)} {at}"


def plan_line(station: str, signal: str, value: float, status: str, at: int) -> str:
    """A value that is not finite makes the point void."""
    fields = f'status="{status}",value={value!r}' if math.isfinite(value) else f'status="{VOID}"'
    return f"{_signal_series(station, signal, 'plan')} {fields} {at}"


def plan_status_line(station: str, prospect: Prospect, at: int) -> str:
    fields = _fields(status=prospect.status, why_not=prospect.why_not, misses=prospect.misses)
    if prospect.edges:
        fields += f",{_fields(until=stamp(prospect.edges[-1]))}"
    for key, value in ("energy", prospect.energy), ("cost", prospect.cost):
        if value is not None and math.isfinite(value):
            fields += f",{key}={float(value)!r}"
    return f"plan_status{_tags(station=station)} {fields} {at}"


def schema_line(station: str, at: int) -> str:
    """Says which version of the schema the station's points follow from this time on."""
    return f"schema{_tags(station=station)} version={SCHEMA_VERSION}i {at}"


def _alarm_line(station: str, change: AlarmChange, at: int) -> str:
    alarm = change.alarm
    more = _fields(
        transition=change.transition, advice=alarm.advice, operator=alarm.user, note=alarm.note
    )
    return f"alarm{_about(station, alarm)},{more} {at}"


def _standing_lines(station: str, standing: Standing, at: int) -> list[str]:
    lines = [f"alarm_count{_tags(station=station)} {_fields(**standing.counts)} {at}"]
    for alarm in standing.alarms:
        since = "" if alarm.since is None else f",{_fields(since=stamp(alarm.since))}"
        lines.append(f"alarm_state{_about(station, alarm)}{since} {at}")
    return lines


def _about(station: str, alarm: Alarm) -> str:
    tags = _tags(equipment=alarm.equipment, id=alarm.id, station=station)
    fields = _fields(
        state=alarm.state, priority=alarm.priority, active=int(alarm.active), text=alarm.text
    )
    return f"{tags} {fields}"


def _fields(**values: str | int) -> str:
    """An empty text is written too, so that a query for the latest never finds an older one."""
    return ",".join(
        f'{key}="{_field_text(value)}"' if isinstance(value, str) else f"{key}={value}i"
        for key, value in values.items()
    )


def _field_text(text: str) -> str:
    return _shortened(text, LONGEST_TEXT).replace("\\", "\\\\").replace('"', '\\"')


@lru_cache(maxsize=1 << 16)
def _signal_series(station: str, signal: str, measurement: str = "signal") -> str:
    equipment, _, quantity = signal.rpartition(".")
    return measurement + _tags(equipment=equipment, quantity=quantity, station=station)


def _tags(**values: str) -> str:
    """A tag cannot be empty, so an empty one is left out."""
    return "".join(f",{key}={tag_value(value)}" for key, value in values.items() if value)


def tag_value(text: str) -> str:
    """What a tag cannot hold gives way to its Unicode picture, so that names stay distinct."""
    text = _CONTROL.sub(lambda found: chr(0x2400 + ord(found[0])), _shortened(text, LONGEST_TAG))
    text = _UNSAFE_BACKSLASH.sub("\N{FULLWIDTH REVERSE SOLIDUS}", text)
    return re.sub(r"[,= ]", r"\\\g<0>", text)


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"
