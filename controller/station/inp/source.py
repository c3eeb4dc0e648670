"""An open EPANET project as the readers see it: SI units, local time and the station's names."""

import math
from collections.abc import Sequence
from datetime import tzinfo
from functools import cached_property
from pathlib import Path
from typing import Any

from controller.errors import InputError
from controller.station.inp.project import Row, read_text, rows, toolkit
from controller.station.suggest import printable
from twin.hydraulics.profile import DAY, Pattern

FOOT = 0.3048
_GALLON = 0.003785411784
_PSI = FOOT / 0.4333  # m of water, as EPANET has it
_MOST_VALUES = 200_000  # of one pattern

# In the order of the toolkit's codes
_FLOWS = (
    *(FOOT**3, _GALLON / 60, 1e6 * _GALLON / DAY, 4546.09 / DAY, 43_560 * FOOT**3 / DAY),
    *(1e-3, 1e-3 / 60, 1e3 / DAY, 1 / 3600, 1 / DAY, 1.0),
)
_US_FLOWS = 5


class Source:
    """`flow`, `length`, `diameter` and `pressure` are what one of the file's units is in SI.

    Nodes keep their ids. A link that shares its id with a node has its kind put before it.
    """

    def __init__(self, project: Any, path: Path, zone: tzinfo) -> None:
        self.en = en = toolkit()
        self.project, self.path, self.zone = project, path, zone
        code = en.getflowunits(project)
        self.us, self.flow = code < _US_FLOWS, _FLOWS[code]
        self.length, self.diameter = (FOOT, FOOT / 12) if self.us else (1.0, 1e-3)
        self.gravity = self.option(en.SP_GRAVITY)
        psi = _PSI / self.gravity
        pressures = {en.PSI: psi, en.KPA: psi / 6.895, en.BAR: psi / 0.068948, en.FEET: FOOT}
        self.pressure = pressures.get(int(self.option(en.PRESS_UNITS)), 1.0)  # as a head
        self.emitter_pressure = psi if self.us else 1.0
        self.clock: int = en.gettimeparam(project, en.STARTTIME)
        self._patterns: dict[tuple[tuple[int, float], ...], Pattern] = {}

    @cached_property
    def nodes(self) -> dict[int, str]:
        count = self.en.getcount(self.project, self.en.NODECOUNT)
        return {i: self.en.getnodeid(self.project, i) for i in range(1, count + 1)}

    @cached_property
    def links(self) -> dict[int, str]:
        en, project, nodes = self.en, self.project, {*self.nodes.values()}
        ids = {
            i: en.getlinkid(project, i) for i in range(1, en.getcount(project, en.LINKCOUNT) + 1)
        }
        taken = nodes | {*ids.values()}
        for index, name in ids.items():
            if name in nodes:
                while name in taken:
                    name = f"{self.link_kind(index)}-{name}"
                ids[index] = name
                taken.add(name)
        return ids

    def link_kind(self, index: int) -> str:
        code, en = self.en.getlinktype(self.project, index), self.en
        return "pipe" if code in (en.PIPE, en.CVPIPE) else "pump" if code == en.PUMP else "valve"

    def ends(self, link: int) -> tuple[str, str]:
        start, end = self.en.getlinknodes(self.project, link)
        return self.nodes[start], self.nodes[end]

    def option(self, code: int) -> float:
        return float(self.en.getoption(self.project, code))

    def node(self, index: int, code: int) -> float:
        return float(self.en.getnodevalue(self.project, index, code))

    def link(self, index: int, code: int) -> float:
        return float(self.en.getlinkvalue(self.project, index, code))

    def curve(self, index: float, x_unit: float, y_unit: float) -> tuple[list[float], list[float]]:
        en, project = self.en, self.project
        count = en.getcurvelen(project, int(index))
        points = [en.getcurvevalue(project, int(index), k + 1) for k in range(count)]
        return [x * x_unit for x, _ in points], [y * y_unit for _, y in points]

    def pattern(self, terms: Sequence[tuple[int, float]]) -> Pattern:
        """A sum of patterns, each by its index (0 for a constant) and with a factor.

        The model's run is taken to begin on a Monday, at its start clock time.
        """
        if (key := tuple(terms)) in self._patterns:
            return self._patterns[key]
        en, project = self.en, self.project
        series = [(self._multipliers(index), factor) for index, factor in terms]
        step = en.gettimeparam(project, en.PATTERNSTEP)
        shift = en.gettimeparam(project, en.PATTERNSTART) - self.clock
        span, fine = step * math.lcm(*(len(values) for values, _ in series)), math.gcd(step, shift)
        if DAY % span:  # or it would start afresh at midnight
            span *= int(DAY // span) + 1
        if span // fine > _MOST_VALUES:
            raise InputError(
                f"{printable(str(self.path))}: a pattern would need over {_MOST_VALUES} values. "
                "Give the patterns of a junction one length, and start them on a whole step."
            )
        sums = (
            sum(factor * values[(t + shift) // step % len(values)] for values, factor in series)
            for t in range(0, span, fine)
        )
        return self._patterns.setdefault(key, Pattern(float(fine), tuple(sums), self.zone))

    def _multipliers(self, index: int) -> list[float]:
        en, project = self.en, self.project
        count = en.getpatternlen(project, index) if index else 0
        return [en.getpatternvalue(project, index, k + 1) for k in range(count)] or [1.0]

    def place(self, section: str, id_: str) -> str:
        """The file, and the line of a section that defines an id."""
        row = self.row(section, id_)
        return self.place_of(row.line if row else None)

    def row(self, section: str, id_: str) -> Row | None:
        return next((r for r in self._rows if (r.section, r.words[0]) == (section, id_)), None)

    def place_of(self, line: int | None) -> str:
        return printable(f"{self.path}:{line}" if line else str(self.path))

    def lines(self, section: str, keyword: str) -> list[int]:
        """The lines of a section that begin with a keyword."""
        return [
            r.line for r in self._rows if r.section == section and r.words[0].upper() == keyword
        ]

    @cached_property
    def _rows(self) -> list[Row]:
        return list(rows(read_text(self.path)))
