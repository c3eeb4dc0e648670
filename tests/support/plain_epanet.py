"""Judges a pump schedule with nothing but the EPANET toolkit. The cost is EPANET's own."""

import re
import warnings
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from epanet import toolkit as en


class Verdict(NamedTuple):
    cost: float  # of energy, over the whole run
    faults: list[str]


def judge(path, schedule=None, max_starts=None, pressures=None) -> Verdict:
    """Run a file as it is, or with a schedule as its pumps' patterns. Pressures are in its unit."""
    path = Path(path).resolve()
    with TemporaryDirectory() as folder, chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        project = en.createproject()
        try:
            en.open(project, str(path), "run.rpt", "run.out")
            for number, (pump, speeds) in enumerate((schedule or {}).items()):
                _follow(project, pump, speeds, f"judged{number}")
            faults = _faults(project, max_starts, pressures or {})
            days = en.gettimeparam(project, en.DURATION) / 86_400
            en.saveH(project)
            en.setreport(project, "ENERGY YES")
            en.report(project)
        finally:
            en.close(project)
            en.deleteproject(project)
        report = Path("run.rpt").read_text("latin-1")
    total, charge = (
        float(re.search(rf"{words}:\s+(\S+)", report)[1])
        for words in ("Total Cost", "Demand Charge")
    )
    return Verdict((total - charge) * days, faults)


def _follow(project, pump, speeds, name):
    step, start = (en.gettimeparam(project, key) for key in (en.PATTERNSTEP, en.PATTERNSTART))
    values = en.doubleArray(len(speeds))
    for index, speed in enumerate(speeds):
        values[(index + start // step) % len(speeds)] = speed
    en.addpattern(project, name)
    pattern = en.getpatternindex(project, name)
    en.setpattern(project, pattern, values, len(speeds))
    en.setlinkvalue(project, en.getlinkindex(project, pump), en.LINKPATTERN, pattern)


def _faults(project, max_starts, pressures):
    def node(index, key):
        return en.getnodevalue(project, index, key)

    nodes = range(1, en.getcount(project, en.NODECOUNT) + 1)
    links = range(1, en.getcount(project, en.LINKCOUNT) + 1)
    tanks = [n for n in nodes if en.getnodetype(project, n) == en.TANK]
    junctions = [n for n in nodes if en.getnodetype(project, n) == en.JUNCTION]
    running = {k: [] for k in links if en.getlinktype(project, k) == en.PUMP}
    duration, faults, levels = en.gettimeparam(project, en.DURATION), [], []
    en.openH(project)
    en.initH(project, en.SAVE)
    while True:
        time = en.runH(project)
        levels.append({n: node(n, en.HEAD) - node(n, en.ELEVATION) for n in tanks})
        for n, level in levels[-1].items():
            if time and not node(n, en.MINLEVEL) + 1e-4 < level < node(n, en.MAXLEVEL) - 1e-4:
                faults.append(f"tank {en.getnodeid(project, n)} at a limit at {time} s")
        for name, least in pressures.items():
            if node(en.getnodeindex(project, name), en.PRESSURE) < least:
                faults.append(f"low pressure at {name} at {time} s")
        if any(node(n, en.PRESSURE) < 0 < node(n, en.DEMAND) for n in junctions):
            faults.append(f"negative pressure at {time} s")
        if time < duration:
            for link, states in running.items():
                states.append(en.getlinkvalue(project, link, en.STATUS))
        if not en.nextH(project):
            break
    en.closeH(project)
    if time < duration:
        faults.append(f"stopped at {time} s")
    faults += [
        f"tank {en.getnodeid(project, n)} ends low" for n in tanks if levels[-1][n] < levels[0][n]
    ]
    for link, states in running.items():
        starts = sum(on > states[index - 1] for index, on in enumerate(states))
        if max_starts is not None and starts > max_starts * -(-duration // 86_400):
            faults.append(f"pump {en.getlinkid(project, link)} starts {starts} times")
    return faults
