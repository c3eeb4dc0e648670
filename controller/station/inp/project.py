"""Opening an EPANET input file with EPANET itself, which is an optional dependency."""

import importlib
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from controller.errors import InputError
from controller.station.suggest import printable, quoted
from controller.station.text import decode, read_bytes

_MOST_BYTES = 50_000_000
_MOST_PROBLEMS = 20
_LONGEST_LINE = 1000  # bytes. EPANET reads what is beyond 1,023 as a line of its own.
_MOST_WORDS = 40  # on a line. EPANET drops the rest without a word.
_OTHER_FILES = {"[OPTIONS]": ("HYDR", "MAP"), "[REPORT]": ("FILE",)}
_DRAWING = {"[TITLE]", "[LABELS]", "[BACKDROP]"}
_ERROR = re.compile(r"(?:Input )?Error (\d+): (.*)")
_SUMMARIES = {"110", "200", "233"}  # errors which only say that there were others
_ABOUT = {  # errors that end in an id, and where that id is defined
    "225": "[TANKS]",
    "226": "[PUMPS]",
    "227": "[PUMPS]",
    "230": "[CURVES]",
    "231": "[CURVES]",
    "232": "[PATTERNS]",
    "234": "[JUNCTIONS]",
}


class Row(NamedTuple):
    """A line of an input file that holds more than a comment."""

    line: int
    section: str  # in capitals, with its brackets
    words: list[str]


def toolkit() -> Any:
    """The module `epanet.toolkit`."""
    try:
        return importlib.import_module("epanet.toolkit")
    except ImportError:
        raise InputError(
            "Reading an EPANET file needs the extra [epanet]. "
            'Install it with: pip install "pumphouse[epanet]"'
        ) from None


def read_text(path: Path) -> str:
    r"""The text of an input file, with "\n" between its lines."""
    text = decode(read_bytes(path, _MOST_BYTES), printable(str(path)), guess=True)
    return text.replace("\u00a0", " ")  # EPANET would take no-break spaces for part of an id


def rows(text: str) -> Iterator[Row]:
    r"""The rows up to [END], section headings among them.

    >>> list(rows('[Tanks]\n;ID\n"Old tower" 12 ; brick'))[1]
    Row(line=3, section='[TANKS]', words=['Old tower', '12'])
    """
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        words = [word.strip('"') for word in re.findall(r'"[^"]*"|[^ \t]+', line.partition(";")[0])]
        if words and words[0].startswith("["):
            section = words[0].upper()
        if section == "[END]":
            return
        if words:
            yield Row(number, section, words)


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """An open EPANET project that has passed EPANET's checks, with its hydraulics not yet open.

    EPANET reads a copy in a temporary folder. Step it with `initH(project, NOSAVE)`, since
    `solveH` puts a scratch file in the working folder.
    """
    en, name = toolkit(), printable(str(path))
    text = _for_epanet(read_text(path), name)
    with TemporaryDirectory(prefix="pumphouse-") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="WARNING")
        copy, report = Path(folder, "network.inp"), Path(folder, "network.rpt")
        copy.write_bytes(text.encode())
        project, failure = en.createproject(), ""
        try:
            try:
                en.open(project, str(copy), str(report), "")
                en.openH(project)  # which checks tanks, curves and connections
                en.closeH(project)
            except Exception as error:  # the toolkit raises nothing narrower
                failure = str(error)
            else:
                en.setstatusreport(project, en.NO_REPORT)
                yield project
        finally:
            if not failure:
                en.closeH(project)
            en.close(project)
            en.deleteproject(project)
        if failure:
            said = report.read_text("utf-8", "replace") if report.exists() else ""
            problems = list(dict.fromkeys(_problems(f"{said}\n{failure}", text, name)))
            if len(problems) > _MOST_PROBLEMS:
                more = len(problems) - _MOST_PROBLEMS
                problems[_MOST_PROBLEMS:] = [f"{name}: and {more} more. Mend these first."]
            raise InputError(*problems or [f"{name}: EPANET cannot read the file: {failure}."])


def _for_epanet(text: str, name: str) -> str:
    """The text, line for line, without what would mislead EPANET or have it open other files."""
    lines = text.split("\n")
    for number, line in enumerate(lines):
        if len(line.encode()) > _LONGEST_LINE:
            lines[number] = " ".join(line.partition(";")[0].split())
    for number, section, words in rows(text):
        long = len(lines[number - 1].encode()) > _LONGEST_LINE
        if words[0].upper().startswith(_OTHER_FILES.get(section, ())) or not section:
            lines[number - 1] = ""
        elif section in _DRAWING:
            lines[number - 1] = "" if long else lines[number - 1]
        elif long or len(words) > _MOST_WORDS:
            raise InputError(
                f"{name}:{number}: EPANET reads only {_MOST_WORDS} values and {_LONGEST_LINE} "
                "characters of a line. Split it, and begin each part with the id."
            )
    return "\n".join(lines) + "\n"


def _problems(report: str, text: str, name: str) -> Iterator[str]:
    """EPANET's report quotes a faulty line, or names an id. Both are traced to a line number."""
    by_words: dict[tuple[str, ...], list[Row]] = {}
    by_id: dict[tuple[str, str], int] = {}
    for row in rows(text):
        by_words.setdefault(tuple(row.words), []).append(row)
        by_id.setdefault((row.section, row.words[0]), row.line)
    said = [line.strip() for line in report.split("\n")]
    for line, following in zip(said, [*said[1:], ""], strict=True):
        if not (match := _ERROR.match(line)) or match[1] in _SUMMARIES:
            continue
        code, cause = match[1], " ".join(match[2].split())
        if code == "223":
            yield f"{name}: there is no network in this file. Name an EPANET input file (.inp)."
            continue
        number = by_id.get((_ABOUT.get(code, ""), cause.rpartition(" ")[2]))
        mend = "Mend it in the model."
        if (cause.endswith(":") or code == "299") and (echo := next(rows(following), None)):
            alike = by_words.get(tuple(echo.words), [])
            alike = [row for row in alike if row.section in cause] or alike
            number = alike[-1 if code == "215" else 0].line if alike else None
            mend = f"Mend the line {quoted(' '.join(echo.words))}."
            if code == "202" and re.search(r"\d,\d", cause):
                mend = "Write decimals with a point."
        cause = cause.replace("following line of ", "").removesuffix(": section contents ignored.")
        place = f"{name}:{number}" if number else name
        yield f"{place}: {printable(cause.rstrip(':.'))} (EPANET error {code}). {mend}"
