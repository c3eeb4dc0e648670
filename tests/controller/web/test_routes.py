"""Every route of the OpenAPI description, with no login and with each role."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import pytest

from controller.web import server
from controller.web.snapshot import Board
from tests.support.access import COMMANDS, PASSWORD, Site, command, running_booster
from tests.support.ports import wait_for

STATION = "/api/stations/{id}"
READS = (
    *("", "/decisions", "/decisions.csv", "/alarms", "/alarms.csv", "/alarms/history"),
    *("/alarms/history.csv", "/trends", "/trends.csv", "/groups/{name}/curves", "/mimic"),
    *("/audit", "/audit.csv", "/twin", "/plan"),
)
# Who may use each. A new route fails the walk until it stands here.
ROUTES = {
    ("GET", "/healthz"): "anybody",
    ("GET", "/api/session"): "anybody",
    ("POST", "/api/session"): "anybody",
    ("GET", "/metrics"): "reader",
    ("GET", "/api/stations"): "reader",
    ("GET", "/api/live"): "reader",
    **{("GET", STATION + rest): "reader" for rest in READS},
    ("POST", f"{STATION}/commands"): "operator",
    ("DELETE", "/api/session"): "session",
}
UNDESCRIBED = {
    ("GET", "/"): "anybody",
    ("GET", "/static/index.html"): "anybody",
    ("GET", "/api"): "reader",
    ("GET", "/openapi.json"): "reader",
}
CALLERS = [
    (None, None),
    *((role, way) for role in ("viewer", "operator", "engineer") for way in ("session", "token")),
]


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    with running_booster(tmp_path_factory.mktemp("station")) as board:
        yield board


def expected(who, role, way, login_required):
    if who == "anybody" or (who == "reader" and not login_required):
        return 200
    if role is None:
        return 401
    refused = (who, role) == ("operator", "viewer") or (who, way) == ("session", "token")
    return 403 if refused else 200


def caller(site, role, way):
    if role is None:
        return site.stranger()
    return site.user(role) if way == "session" else site.bearer(role)


def ask(client, method, path):
    bodies = {"session": {"user": "viewer", "password": PASSWORD}, "commands": command()}
    return client.request(
        method,
        path.format(id="hilltop", name="supply"),
        params={"signals": "header.pressure"} if "trends" in path else None,
        json=bodies[path.rpartition("/")[2]] if method == "POST" else None,
    )


@pytest.mark.parametrize("mode", ["loopback", "proxy", "off loopback"])
def test_each_route_serves_those_it_should_and_no_others(board, tmp_path, monkeypatch, mode):
    if mode == "off loopback":  # the socket stays on loopback
        monkeypatch.setattr(server, "is_loopback", lambda _: False)
    closed = mode != "loopback"
    with Site([board], tmp_path, public="http://pumps.example.org" * (mode == "proxy")) as site:
        paths = site.bearer("viewer").get("/openapi.json").json()["paths"]
        described = {(m.upper(), path): o for path in paths for m, o in paths[path].items()}
        assert described.keys() == ROUTES.keys()
        for role, way in CALLERS:
            client = caller(site, role, way)
            for (method, path), who in (ROUTES | UNDESCRIBED).items():
                status = ask(client, method, path).status_code
                if method != "GET":  # which may have changed its session
                    client = caller(site, role, way)
                assert status == expected(who, role, way, closed), (method, path, role, way)
                if operation := described.get((method, path)):
                    assert str(status) in operation["responses"]
                    if role is None:
                        assert ({} in (operation["security"] or [{}])) == (status == 200)


def test_the_audit_log_holds_who_asked_what_even_if_refused_and_text_stays_text(board, tmp_path):
    note = "=1+1 <script>\"a\", 'b'\n#+"
    sent = [command(value=value, note=note) for value in ("4 bar", "4.1 bar", "4.4 bar")]
    sent.append(command("watch", "", None))
    with Site([board], tmp_path) as site:
        operator, log = site.user("operator"), "/api/stations/hilltop/audit"
        senders = operator, site.bearer("engineer"), site.user("viewer"), operator
        answers = [c.post(COMMANDS, json=one) for c, one in zip(senders, sent, strict=True)]
        assert [answer.status_code for answer in answers] == [200, 200, 403, 403]
        wait_for(lambda: sent[-1]["id"] in operator.get(log).text, "the audit log")
        first = operator.get(log, params={"limit": 2}).json()
        second = operator.get(log, params={"limit": 2, "cursor": first["next"]}).json()
        table = operator.get(f"{log}.csv", params={"limit": 4}).content.decode("utf-8-sig")
        assert operator.get(log, params={"end": "2001-01-01T00:00Z"}).json()["entries"] == []
    entries = (first["entries"] + second["entries"])[::-1]
    assert [(e["user"], e["via"], e["accepted"], e["note"]) for e in entries] == [
        ("operator", "page", True, note),
        ("engineer-token", "api", True, note),
        ("viewer", "page", False, note),
        ("operator", "page", False, ""),
    ]
    assert (entries[1]["old"], entries[1]["new"]) == ("4 bar", "4.1 bar")
    rows = list(csv.DictReader(io.StringIO(table, newline="")))[::-1]
    assert [row["id"] for row in rows] == [one["id"] for one in sent]
    assert rows[0]["note"].startswith("'=1+1 <script>\"a\", 'b'\n#")


def test_with_no_history_the_audit_log_does_not_pass_for_empty(board, tmp_path):
    with Site([Board("hilltop", board.station, False, 1.0)], tmp_path) as site:
        assert site.stranger().get("/api/stations/hilltop/audit").status_code == 503


SCHEMATHESIS = """
hooks = "hooks"

[parameters]
"path.id" = "hilltop"
"path.name" = "supply"
"""
# By chance alone, no command would be in time or have a target, and no trend a signal.
HOOKS = """
import random, uuid
from datetime import UTC, datetime, timedelta
import schemathesis

choose = random.Random(1).choice

@schemathesis.hook
def before_call(context, case, kwargs):
    if case.path.endswith("commands") and isinstance(case.body, dict) and choose([0, 1, 1]):
        expires = (datetime.now(UTC) + timedelta(minutes=5)).isoformat()
        target = choose(["supply", "P1", "P3", "P1.trip", ""])
        case.body |= {"id": str(uuid.uuid4()), "expires": expires, "target": target}
    if "trends" in case.path and isinstance(case.query, dict) and choose([0, 1, 1]):
        case.query["signals"] = "header.pressure"
"""


def test_schemathesis_finds_no_5xx_and_no_answer_that_is_not_described(tmp_path):
    """PUMPHOUSE_EXAMPLES=1000 makes a long run of it."""
    (tmp_path / "schemathesis.toml").write_text(SCHEMATHESIS)
    (tmp_path / "hooks.py").write_text(HOOKS)
    examples = os.environ.get("PUMPHOUSE_EXAMPLES")
    checks = (
        *("not_a_server_error", "status_code_conformance", "content_type_conformance"),
        "response_schema_conformance",
    )
    with running_booster(tmp_path) as board, Site([board], tmp_path) as site:
        line = [
            *(Path(sys.executable).with_name("schemathesis"), "run", f"{site.url}openapi.json"),
            *("--header", "Authorization: Bearer engineer", "--checks", ",".join(checks)),
            *("--seed", "1", "--max-examples", examples or "8", "--generation-database", "none"),
            *("--phases", "coverage,fuzzing" if examples else "fuzzing", "--no-color"),
            *("--suppress-health-check", "all", "--request-timeout", "60"),
        ]
        environment = os.environ | {"no_proxy": "127.0.0.1"}
        done = subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)
        print(done.stdout)
        assert done.returncode == 0, done.stderr
        assert f"Tested: {len(ROUTES)}" in done.stdout
        log = site.stranger().get("/api/stations/hilltop/audit").json()["entries"]
        assert {entry["user"] for entry in log} == {"engineer-token"}
