"""The history of every station of a service."""

from pathlib import Path
from typing import Self

from controller.history.database import history_file
from controller.history.recorder import Recorder
from controller.station.model import Station
from controller.supervision.archive import Archive
from controller.supervision.outlet import Outlet


class Keeper:
    """Enter it once the data folder is claimed, and leave it after its outlets have finished.

    Each station has a file and threads of its own, so that one's trouble is not another's.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._recorders: dict[str, Recorder] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for recorder in self._recorders.values():
            recorder.close()

    def outlets(self, station: Station, identifier: str) -> list[Outlet]:
        """Raises InputError for a newer release's file, or an unusable InfluxDB address."""
        recorder = Recorder(history_file(self.folder, identifier), station)
        self._recorders[identifier] = recorder
        return [recorder]

    def archive(self, identifier: str) -> Archive | None:
        recorder = self._recorders.get(identifier)
        return recorder.archive if recorder else None
