"""A calibration from start to end: the fit, the verdict on it, and its figures for people."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from controller.calibration.basis import basis, beyond_fitting, changes
from controller.calibration.file import PUMP_FACTORS, Stored, calibration_text, corrections
from controller.calibration.findings import Finding, findings
from controller.errors import InputError
from controller.simulator.run import stamp
from controller.station.display import display_unit, number
from controller.station.model import Station
from twin.calibration.corrections import COVERAGE, Estimate
from twin.calibration.evidence import LEAST_POINTS
from twin.calibration.fit import MAX_LINKS, Earlier, Fit, NoEvidenceError, fit
from twin.calibration.log import Log
from twin.calibration.scores import is_worse
from twin.calibration.unknowns import Kind

_TWINS = {"sheet": "data sheets", "earlier": "calibration before", "held_out": "this fit"}
_LEARNT = 0.5  # of its variance must be gone from some blend of the corrections
_WORST_ERROR = 0.25  # of any kind of reading
_BEST_POSSIBLE = 1.0  # efficiency

Table = list[list[str]]


@dataclass(frozen=True, eq=False)
class Outcome:
    station: Station
    log: Log
    log_name: str
    fit: Fit
    notes: list[str]

    @cached_property
    def findings(self) -> list[Finding]:
        return findings(self.station, self.fit)

    @cached_property
    def scores(self) -> dict[str, dict[str, float]]:
        return {twin: self.fit.score(twin) for twin in _TWINS if twin in self.fit.errors}

    @cached_property
    def objection(self) -> str:
        """Why the fit is not to be used; nothing if it is."""
        if not self.scores["held_out"]:
            return "with the demand unknown, it takes two of flow, power and pressure. Log another."
        check = "Check the log's units and the mapping of its columns"
        for name, found in self.fit.calibration.pumps.items():
            for axis in "head", "flow", "power":
                if not PUMP_FACTORS[0] <= (value := getattr(found, axis).value) <= PUMP_FACTORS[1]:
                    share = f"{value * 100:.0f} % of its sheet's {axis}"
                    return f"{name} would have {share}. {check}, and the sheet."
            best = self.station.sheet.pumps[name].pump.curves.best_efficiency
            best *= found.head.value * found.flow.value / found.power.value
            if best > _BEST_POSSIBLE and name in self.fit.duties:
                return f"{name} would have an efficiency of {best * 100:.0f} %. {check}."
        if not _has_learnt(self.fit):
            return f"the log says nothing of the pumps or the pipework. {check}."
        for kind, error in self.scores["held_out"].items():
            if error > _WORST_ERROR:
                return f"it still misses the {kind} by {error * 100:.0f} %. {check}."
        if is_worse(self.scores["held_out"], self.scores["sheet"]):
            return "it does worse than the data sheets on rows that it has not seen."
        if "earlier" in self.scores and is_worse(self.fit.score("rival"), self.scores["earlier"]):
            return "it does worse than the calibration before."
        return ""

    @property
    def verdict(self) -> str:
        return f"Not adopted: {self.objection}" if self.objection else "Adopted."

    def content(self) -> dict[str, Any]:
        """What the file and `--json` have in common."""
        times, zone = self.log.times, self.station.timezone
        return {
            "station": self.station.name,
            "log": {
                "name": self.log_name,
                "start": stamp(np.floor(times[0]), zone),
                "end": stamp(np.ceil(times[-1]), zone),
                "rows": len(times),
                "points": len(self.fit.model.measured),
            },
            **corrections(self.fit.calibration),
            "duties": {
                name: {"points": d.points, "flow": d.flow._asdict(), "power": d.power._asdict()}
                for name, d in self.fit.duties.items()
            },
            "scores": self.scores,
            "findings": [finding._asdict() for finding in self.findings],
        }

    def file_text(self) -> str:
        return calibration_text(self.content(), basis(self.station.sheet))

    def heading(self) -> str:
        log, rows = self.content()["log"], self.fit.rows
        start, end = (log[key][:16].replace("T", " ") for key in ("start", "end"))
        return (
            f"{log['rows']:,} rows from {start} to {end}. {np.sum(rows.stretch >= 0):,} are "
            f"steady, and give {log['points']:,} points. Spikes left out: {rows.spikes:,}."
        )

    def score_table(self) -> Table:
        kinds = list(self.scores["held_out"])
        return [["mean error", *kinds]] + [
            [_TWINS[twin], *(f"{score.get(kind, np.nan) * 100:.1f} %" for kind in kinds)]
            for twin, score in self.scores.items()
            if kinds
        ]

    def pump_table(self) -> Table:
        rows = [["pump", "head", "flow", "power", "points", "mean flow", "mean power"]]
        for name, found in self.fit.calibration.pumps.items():
            row = [name, *map(_change, (found.head, found.flow, found.power)), "0", "-", "-"]
            if duty := self.fit.duties.get(name):
                means = self._shown("flow", duty.flow), self._shown("power", duty.power)
                row[-3:] = str(duty.points), *means
            rows.append(row)
        return rows

    def pipework_table(self) -> Table:
        found = self.fit.calibration
        return [
            ["pipework", "what", "change"],
            *([name, "loss of head", _change(k)] for name, k in found.resistances.items()),
            *([name, "head", self._shown("head", shift)] for name, shift in found.heads.items()),
        ]

    def finding_groups(self) -> list[tuple[str, str, str]]:
        """Subjects, text and test. What is true of several subjects is said once."""
        groups: dict[tuple[str, str], list[str]] = {}
        for finding in self.findings:
            groups.setdefault((finding.text, finding.test), []).append(finding.subject)
        return [(", ".join(subjects), *words) for words, subjects in groups.items()]

    def _shown(self, quantity: str, estimate: Estimate) -> str:
        unit, scale = display_unit(self.station, quantity)
        margin = float(f"{COVERAGE * estimate.deviation / scale:.2g}")
        digits = len(number(margin).partition(".")[2])
        return f"{round(estimate.value / scale, digits) + 0:.{digits}f} ± {number(margin)} {unit}"


def _change(factor: Estimate) -> str:
    return (
        f"{round((factor.value - 1) * 100, 1) + 0:+.1f} ± {COVERAGE * factor.deviation * 100:.1f} %"
    )


def _has_learnt(fit: Fit) -> bool:
    plant = fit.model.unknowns.of(Kind.HEAD, Kind.FLOW, Kind.POWER, Kind.RESISTANCE)
    part = np.ix_(plant, plant)
    shares = np.linalg.eigvals(np.linalg.solve(fit.doubt.prior[part], fit.doubt.covariance[part]))
    return bool(shares.real.min() < _LEARNT)


def check_size(station: Station, name: str) -> None:
    sheet = station.sheet
    if not sheet.pumps:
        raise InputError(f"{name}: the station has no pump to calibrate. Add one under `plant`.")
    if len(sheet.pumps) + len(sheet.conduits) > MAX_LINKS:
        raise InputError(
            f"{name}: `calibrate` takes at most {MAX_LINKS} pumps, pipes and valves. Join pipes, "
            "or leave out those far from the pumps."
        )
    if beyond := beyond_fitting(sheet):
        raise InputError(
            f"{name}: `calibrate` cannot fit a plant with {beyond}. Calibrate on the station's own "
            "pipework, without them."
        )


def calibrate(
    station: Station,
    log: Log,
    log_name: str,
    before: Stored | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Fit a station's sheets to a log. Raises InputError if the log has nothing to fit."""
    notes, earlier = list(log.notes), None
    if before and (changed := changes(before.basis, station.sheet)):
        notes.append(f"The calibration before is not compared, since {changed}.")
    elif before:
        earlier = Earlier(before.calibration, before.start, before.end)
    try:
        found = fit(station.sheet, log, earlier, progress)
    except NoEvidenceError as error:
        raise InputError(*log.notes, f"{log_name}: {_lack(station, log, error)}") from None
    for signal, count in found.rows.stuck.items():
        notes.append(f"Rows in which {signal} is stuck at one value, left out: {count}.")
    for signal, values in log.signals.items():
        of_pump = signal.rpartition(".")[0] in station.sheet.pumps
        if signal.endswith((".flow", ".pressure")) and not (of_pump or np.nan_to_num(values).any()):
            notes.append(f"{signal} reads zero throughout, and is left out.")
    if found.rows.alone:
        notes.append("Few rows resemble their neighbours, so each is taken as a steady state.")
    if unsolved := int(np.sum(~found.doubt.solution.state.solved)):
        notes.append(f"Points at which the twin has no steady state, left out: {unsolved}.")
    return Outcome(station, log, log_name, found, notes)


def _lack(station: Station, log: Log, error: NoEvidenceError) -> str:
    if error.steady:
        return "no flow, power or pressure has a value while a pump runs steadily. Add one."
    speeds = error.rows.speeds
    for (name, link), column in zip(station.sheet.pumps.items(), speeds.T, strict=True):
        if np.any(column > 0) and np.median(column[column > 0]) > 1.2 * link.pump.max_speed:
            return (
                f"{name}.frequency is mostly far above the pump's highest. If it is in % or rpm, "
                "give its `unit` or `scale` under `log.columns` in the station file."
            )
        if link.pump.drive and f"{name}.frequency" not in log.signals and np.isnan(column).any():
            return f"{name} has a drive, and its frequency is not logged. Add it to the log."
    steady = np.sum((error.rows.stretch >= 0) & (speeds > 0).any(axis=1))
    return (
        f"a pump runs steadily in {steady} of its {len(speeds)} rows. A fit needs {LEAST_POINTS} "
        "such points, each with the levels that the log has. Give a longer or a finer log."
    )
