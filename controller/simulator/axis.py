"""What all of a report's charts share: their time axis, and two colours."""

from datetime import datetime, timedelta, timezone, tzinfo

from controller.simulator.run import Run, stamp

INK, ALARM = "#333b44", "#c62828"


def axis_zone(run: Run) -> tzinfo:
    """One offset for the whole axis, so that it does not fold back when the clocks change."""
    start = datetime.fromtimestamp(run.start, run.station.timezone)
    return timezone(start.utcoffset() or timedelta())


def axis_time(zone: tzinfo, utc: float) -> str:
    return stamp(utc, zone, "milliseconds")[:23].removesuffix(".000")
