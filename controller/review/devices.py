"""Whether the tags let the groups be controlled, and safely."""

from collections.abc import Iterator

from controller.errors import InputError
from controller.field.mqtt.credentials import tls_context
from controller.logic.tuning import tuning
from controller.logic.wiring import missing_signals
from controller.review.findings import Finding, Level
from controller.station.broker import Broker
from controller.station.devices import Device, ModbusTag, MqttDevice, MqttTag, OpcUaDevice, Tag
from controller.station.display import duration, show
from controller.station.groups import Group
from controller.station.model import Station

_FEEDBACK = ("running", "frequency", "power", "flow")
_SLOW = 30  # cycles for which a dead publisher may go unnoticed without a remark


def device_findings(station: Station) -> Iterator[Finding]:
    if station.mqtt:
        yield from broker_findings(
            station.mqtt.broker, "mqtt", commands=bool(station.mqtt.commands)
        )
    if not station.devices:
        text = "There are no devices, so it can be solved and simulated, but not run."
        yield Finding("note", station.name, "tags", text)
        return
    for sentence in missing_signals(station):
        text = f"{sentence} Until one is, the station can only be watched."
        yield Finding("warning", station.name, "tags", text)
    for device in station.devices.values():
        yield from _of_device(device)
    for group in station.groups.values():
        yield from _ranges(station, group)
        yield from _ages(station, group)
        for name in group.machines:
            if not any(f"{name}.{quantity}" in station.tags for quantity in _FEEDBACK):
                text = (
                    "No tag shows whether it runs, so a failed start goes unseen. Bind `running`."
                )
                yield Finding("warning", name, "tags", text)


def _of_device(device: Device) -> Iterator[Finding]:
    if any(tag.is_command for tag in device.tags) and not device.heartbeat_timeout:
        text = (
            "It takes commands but has no `heartbeat`, so it cannot tell when Pumphouse stops, and "
            "keeps the last commands."
        )
        yield Finding("warning", device.name, "heartbeat", text)
    if isinstance(device, OpcUaDevice) and (path := device.server_certificate):
        try:
            if not path.is_file():
                raise FileNotFoundError(0, "there is no such file")
            path.open("rb").close()
        except OSError as error:
            text = (
                f"Its `server_certificate`, {path}, cannot be read: {error.strerror}. Export the "
                "certificate from the server, and save it there."
            )
            yield Finding("error", device.name, "certificate", text)
    if isinstance(device, MqttDevice):
        yield from broker_findings(device.broker, device.name, commands=False)


def broker_findings(broker: Broker, subject: str, *, commands: bool) -> Iterator[Finding]:
    try:
        tls_context(broker)
    except InputError as error:
        yield Finding("error", subject, "certificate", f"TLS cannot be set up: {error}")
    if broker.password_env and not broker.tls and not broker.on_loopback:
        text = "Its password crosses the network as plain text. Use an address of mqtts://."
        yield Finding("warning", subject, "security", text)
    if commands and not (broker.user or broker.client_certificate):
        text = (
            "It takes commands from a broker that asks for no login, so anyone who reaches the "
            "broker may send one. Give the broker logins and an access list."
        )
        yield Finding("warning", subject, "security", text)


def _ages(station: Station, group: Group) -> Iterator[Finding]:
    limits = (limit.signal for limit in (group.dry_run, group.overpressure) if limit)
    for signal in dict.fromkeys((group.hold, *limits)):
        tag = station.tags.get(signal)
        if isinstance(tag, MqttTag) and tag.max_age > _SLOW * station.cycle:
            text = (
                f"{signal} arrives by MQTT, so if its publisher dies, control goes by the last "
                f"reading for {duration(tag.max_age)}. Shorten its `max_age` if that is too long."
            )
            yield Finding("warning", group.name, "age", text)


def _ranges(station: Station, group: Group) -> Iterator[Finding]:
    """A value that its tag cannot show is one that control never sees."""
    equipment, _, quantity = group.hold.rpartition(".")
    marks: list[tuple[Level, str, float, str]] = [("error", group.hold, group.at, "the setpoint")]
    if group.rise:
        marks.append(("error", group.hold, group.rise[1], "the top of the rising setpoint"))
    if quantity == "level":
        tank, band = station.network.tanks[equipment], tuning(station, group).band
        for level in max(group.at - band, tank.min_level), min(group.at + band, tank.max_level):
            marks.append(("error", group.hold, level, "the edge of the band"))
        for level in tank.min_level, tank.max_level:
            marks.append(("warning", group.hold, level, "the tank's limit"))
    for kind, limit in ("dry-run", group.dry_run), ("overpressure", group.overpressure):
        if limit:
            marks.append(("error", limit.signal, limit.value, f"the {kind} trip"))
    told = set()
    for severity, signal, value, what in marks:
        span = _span(station.tags[signal]) if signal in station.tags else None
        if span and signal not in told and not span[0] - 1e-9 <= value <= span[1] + 1e-9:
            told.add(signal)
            low, high, mark = (show(station, signal, v) for v in (*span, value))
            text = (
                f"The tag of {signal} reads from {low} to {high}, which leaves out {what}, {mark}. "
                "Check its `range`, `scale` and `unit`."
            )
            yield Finding(severity, group.name, "range", text)
    if (tag := station.tags.get(group.hold)) and not tag.range:
        text = f"The tag of {group.hold} has no `range`, so a failed transmitter may read as good."
        yield Finding("warning", group.name, "range", text)


def _span(tag: Tag) -> tuple[float, float] | None:
    """What both the tag's range and its register can hold."""
    spans = [tag.range] if tag.range else []
    if isinstance(tag, ModbusTag) and "int" in tag.type:
        count = 1 << 16 * tag.width
        first = 0 if tag.type.startswith("u") else -count // 2
        low, high = sorted(map(tag.to_si, (first, first + count - 1)))
        spans.append((low, high))
    return (max(low for low, _ in spans), min(high for _, high in spans)) if spans else None
