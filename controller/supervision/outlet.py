"""Where each cycle's results go: the history, a broker, a webhook."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from controller.signals import Event, Image
from controller.supervision.alarms import Alarm, AlarmChange, Trouble
from controller.supervision.commands import AuditEntry


class Prospect(NamedTuple):
    """How planning stands, and what the plan foresees. With no plan there are no edges."""

    status: str
    why_not: str
    edges: Sequence[float]  # UTC s
    signals: Mapping[str, Sequence[float]]  # a value for each step, or of a level for each edge
    misses: str = ""
    energy: float | None = None
    cost: float | None = None


class Report(NamedTuple):
    """What a cycle leaves, or a command between cycles. Nothing in it is changed afterwards."""

    utc: float
    signals: Image  # empty for a command, and when the cycle has failed
    events: Sequence[Event] = ()
    alarms: Sequence[Alarm] = ()  # all that are not normal
    alarm_changes: Sequence[AlarmChange] = ()
    audit: Sequence[AuditEntry] = ()
    prospect: Prospect | None = None  # of a station that plans; the same object until it changes


class Outlet(Protocol):
    """All is called on the cycle's thread, so only `run` and `finish` may ever wait."""

    @property
    def behind(self) -> bool:
        """It works, but has so much in hand that a simulation should wait for it."""

    def record(self, report: Report) -> None:
        """Take a report. This neither blocks nor raises."""

    def events(self) -> list[Event]:
        """Take the events since the last call: one when a trouble begins, one when it ends."""

    def troubles(self) -> Mapping[str, Trouble]:
        """What is wrong now, by alarm id, such as "mqtt.link"."""

    async def run(self) -> None:
        """Pass on what is recorded, until cancelled."""

    async def finish(self, seconds: float) -> list[str]:
        """After `run`: try for this long to pass on the rest. Gives a sentence for each loss.

        It gives a peer that is known to be down 3 s at most.
        """
