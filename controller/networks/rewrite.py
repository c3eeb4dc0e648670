"""A user's input file with a schedule in it, and nothing else changed."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.errors import InputError
from controller.networks.model import Model
from controller.station.inp.project import Row, opened, rows
from controller.station.text import decode

_MARK = ";scheduled: "
_NOTE = ";Pump speeds from `pumphouse plan`"
_PER_LINE = 12
_ENCODINGS = "utf-8 cp1252 cp1251 cp1253 cp1255 cp1256 cp932 gb18030 cp949 big5"
_WORD = re.compile(r'"[^"]*"|[^ \t]+')


def scheduled(text: str, model: Model, speeds: Mapping[str, Sequence[float]]) -> str:
    """Each pump follows a pattern of its speeds. What else switched it becomes a comment."""
    found = list(rows(text))
    lines = dict(enumerate(text.split("\n"), 1))
    sections: dict[str, list[Row]] = {}
    for row in found:
        if not row.words[0].startswith("["):
            sections.setdefault(_section(row.section), []).append(row)

    for row in sections.get("[STAT", []):
        if len(row.words) == 2 and row.words[0] in speeds:
            lines[row.line] = _MARK + lines[row.line]
    for row in sections.get("[CONT", []):
        if row.words[1] in speeds:
            lines[row.line] = _MARK + lines[row.line]
    for rule in _rules(sections.get("[RULE", [])):
        _disarm(rule, lines, set(speeds))

    patterns = {row.words[0]: row for row in sections.get("[PATT", [])}
    added = []
    for row in sections["[PUMP"]:
        values = _periods(model, speeds[row.words[0]])
        name = _own_pattern(row, found)
        if name in patterns:
            _refill([r for r in sections["[PATT"] if r.words[0] == name], lines, values)
        else:
            taken = {word for other in found for word in other.words} | set(patterns)
            name = next(n for n in _names(row.words[0]) if n not in taken)
            patterns[name] = row
            added += _pattern_lines(f" {name}", values)
            lines[row.line] = _with_pattern(lines[row.line], name)

    last = sections["[PUMP"][-1].line
    if added and "[PATT" in sections:
        lines[sections["[PATT"][-1].line] += "\n" + "\n".join([_NOTE, *added])
    elif added:
        lines[last] += "\n\n" + "\n".join(["[PATTERNS]", _NOTE, *added])
    if not model.times.stated:
        durations = [r for r in sections.get("[TIME", []) if r.words[0].upper().startswith("DURA")]
        for row in durations:
            lines[row.line] = f"{_MARK}{lines[row.line]}\n Duration 24:00"
        if not durations:
            lines[last] += "\n\n[TIMES]\n Duration 24:00"
    return "\n".join(lines.values())


def saved_like(text: str, original: bytes) -> bytes:
    """With the original's line ends, and its encoding if EPANET can read that."""
    if 2 * original.count(b"\r") > original.count(b"\n"):
        text = text.replace("\n", "\r\n")
    read = decode(original, "", guess=True)
    for encoding in _ENCODINGS.split():
        with suppress(InputError, UnicodeError):
            if decode(original, "", encoding) == read:
                return text.encode(encoding)
    return text.encode()


@contextmanager
def opened_text(text: str) -> Iterator[Any]:
    with TemporaryDirectory(prefix="pumphouse-") as folder:
        path = Path(folder, "scheduled.inp")
        path.write_bytes(text.encode())
        with opened(path) as project:
            yield project


def _section(heading: str) -> str:
    return heading[:5]


def _periods(model: Model, speeds: Sequence[float]) -> list[float]:
    """The values of a pattern, which EPANET begins to read at the pattern start."""
    times = model.times
    values = [speed for speed in speeds for _ in range(times.step // times.pattern_step)]
    return [values[(period - times.period(0)) % len(values)] for period in range(len(values))]


def _own_pattern(pump: Row, found: Sequence[Row]) -> str | None:
    """Its pattern, unless anything else may use that. Demands fall back on one named 1."""
    keys = [word.upper()[:4] for word in pump.words]
    if "PATT" not in keys[3:-1:2]:
        return None
    name = pump.words[4 + 2 * keys[3::2].index("PATT")]
    users = ("[JUNC", "[RESE", "[TANK", "[PUMP", "[DEMA", "[ENER", "[SOUR", "[OPTI")
    others = (row for row in found if row is not pump and _section(row.section) in users)
    return None if name == "1" or any(name in row.words[1:] for row in others) else name


def _names(pump: str) -> Iterator[str]:
    stem = "plan_" + re.sub(r"[^\w.-]", "_", pump, flags=re.ASCII)[:20]
    yield stem
    yield from (f"{stem}_{number}" for number in count(2))


def _pattern_lines(head: str, values: Sequence[float]) -> list[str]:
    parts = (values[first : first + _PER_LINE] for first in range(0, len(values), _PER_LINE))
    return ["\t".join([head, *(f"{value:.7g}" for value in part)]) for part in parts]


def _refill(pattern: Sequence[Row], lines: dict[int, str], values: Sequence[float]) -> None:
    """Put values in the places of the old ones."""
    left = list(values)
    for row in pattern:
        code, mark, comment = lines[row.line].partition(";")
        name, *words = _WORD.finditer(code)
        here, left = left[: len(words)], left[len(words) :]
        filled, end = code[: name.end()], name.end()
        for word, value in zip(words, here, strict=False):
            filled, end = f"{filled}{code[end : word.start()]}{value:.7g}", word.end()
        tail = code[len(code.rstrip()) :] + mark + comment
        lines[row.line] = filled + tail if here else _MARK + lines[row.line]
    lines[row.line] = "\n".join([lines[row.line], *_pattern_lines(code[: name.end()], left)])


def _with_pattern(line: str, name: str) -> str:
    code, mark, comment = line.partition(";")
    words = list(_WORD.finditer(code))
    for key, value in zip(words[3::2], words[4::2], strict=False):
        if key[0].upper().startswith("PATT"):
            return code[: value.start()] + name + code[value.end() :] + mark + comment
    end = words[-1].end()
    return f"{code[:end]} PATTERN {name}{code[end:]}{mark}{comment}"


def _rules(section: Sequence[Row]) -> list[list[Row]]:
    rules: list[list[Row]] = []
    for row in section:
        if row.words[0].upper().startswith("RULE") or not rules:
            rules.append([])
        rules[-1].append(row)
    return rules


def _disarm(rule: Sequence[Row], lines: dict[int, str], pumps: set[str]) -> None:
    """Take out a rule's actions on pumps, and the whole rule if it has no others."""
    branches: dict[str, list[Row]] = {}
    for row in rule:
        key = row.words[0].upper()[:4]
        if key in ("THEN", "ELSE"):
            branches[key] = actions = [row]
        elif key.startswith("AND") and branches:
            actions.append(row)
    kept = {
        key: [r for r in found if r.words[2] not in pumps or r.words[-1].upper() == "ACTIVE"]
        for key, found in branches.items()
    }
    gone = [row for key, found in branches.items() for row in found if row not in kept[key]]
    for row in gone if any(kept.values()) else rule:
        lines[row.line] = _MARK + lines[row.line]
    for key, found in kept.items():
        if found and found[0] is not branches[key][0]:
            lines[found[0].line] = _WORD.sub(key, lines[found[0].line], count=1)
    if kept.get("ELSE") and not kept["THEN"]:
        # A rule must have a THEN. This one does nothing to a pump.
        first = branches["THEN"][0]
        pump = _WORD.findall(lines[first.line].removeprefix(_MARK))[2]
        lines[first.line] += f"\nTHEN PUMP {pump} STATUS IS ACTIVE"
