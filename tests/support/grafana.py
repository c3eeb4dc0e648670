"""What Grafana does with a dashboard's queries, redone from its documentation, and its HTTP API."""

import json
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from operator import add, sub, truediv

VARIABLE = re.compile(r"\$(\w+)|\[\[(\w+?)(?::\w+)?\]\]|\$\{(\w+)(?:[.:][^}]+)?\}")


def panels(board):
    return [panel for panel in board["panels"] if panel["type"] != "row"]


def titled(board, title, kind=None):
    return next(p for p in panels(board) if p["title"] == title and kind in (None, p["type"]))


def by_kind(boards):
    return {board["uid"].rpartition("-")[2]: board for board in boards}


class Viewer:
    """Somebody who looks at one dashboard, over a range in ms since 1970.

    It is `now` at the end of the range, unless a test says otherwise.
    """

    def __init__(self, influxd, board, start, end, interval="1m"):
        self.influxd, self.board = influxd, board
        self.start, self.end, self.interval = round(start), round(end), interval
        self.now = None
        self.variables = {v["name"]: v for v in board["templating"]["list"]}

    def ask(self, query, start=None, interval=None):
        """The series that InfluxDB gives, once the page and then the server have expanded it."""
        query = VARIABLE.sub(self._expanded, query)
        now = self.now or self.end
        span = f"time >= {start or self.start}ms and time <= {now if start else self.end}ms"
        query = query.replace("$timeFilter", span).replace("now()", f"{now}ms")
        query = re.sub(r"\$(__)?interval", interval or self.interval, query)
        asked = {"q": query, "db": "pumphouse", "epoch": "ms"}
        answer = self.influxd.http.get("/query", params=asked)
        assert answer.is_success, (query, answer.text)
        (result,) = answer.json()["results"]
        assert "error" not in result, (query, result["error"])
        return result.get("series", [])

    def results(self, panel):
        """The series of each query."""
        now = self.now or self.end
        start = now - 1000 * int(panel["timeFrom"][:-1]) if "timeFrom" in panel else None
        return [self.ask(target["query"], start) for target in panel.get("targets", [])]

    def lines(self, panel):
        """By legend, the values by time. A gap is left out."""
        found = {}
        for target, result in zip(panel["targets"], self.results(panel), strict=True):
            for series in result:
                for place, column in enumerate(series["columns"][1:], 1):
                    name = _legend(target["alias"], column, series.get("tags", {}))
                    assert name not in found, f"two series are named {name}"
                    found[name] = {v[0]: v[place] for v in series["values"] if v[place] is not None}
        for step in panel.get("transformations", []):
            options = step["options"]
            if step["id"] == "organize":
                for name in options["excludeByName"]:
                    del found[name]
                continue
            assert step["id"] == "calculateField"
            left, right = (found[options["binary"][side]] for side in ("left", "right"))
            work = {"/": truediv, "+": add, "-": sub}[options["binary"]["operator"]]
            times = (t for t in left if t in right and (right[t] or work is not truediv))
            line = {options["alias"]: {t: work(left[t], right[t]) for t in times}}
            found = line if options.get("replaceFields") else found | line
        return found

    def figures(self, panel):
        """By legend, the last value."""
        return {name: [*line.values()][-1] for name, line in self.lines(panel).items() if line}

    def table(self, panel):
        """Its rows, by heading. Those of several queries are merged by station."""
        headings, merged = panel["transformations"][-1]["options"]["renameByName"], {}
        for result in self.results(panel):
            for series in result:
                for values in series["values"]:
                    row = dict(zip(["Time", *series["columns"][1:]], values, strict=True))
                    row |= series.get("tags", {})
                    key = row["station"] if len(panel["targets"]) > 1 else len(merged)
                    shown = {headings[c]: value for c, value in row.items() if c in headings}
                    merged.setdefault(key, {}).update(shown)
        return list(merged.values())

    def _expanded(self, found):
        variable = self.variables.get(found[1] or found[2] or found[3])
        if variable is None:
            return found[0]
        assert found[0].endswith(":regex}"), found[0]
        if (value := variable["current"]["value"]) == ["$__all"]:
            return variable["allValue"]
        return re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", value)


def _legend(alias, column, tags):
    return re.sub(r"\$col|\$tag_(\w+)", lambda found: tags[found[1]] if found[1] else column, alias)


class MockGrafana:
    """The folder and dashboard routes, under `prefix`. `script` may answer in their place."""

    TOKEN = "glsa_made-up-for-this-test"

    def __init__(self, prefix="", script=lambda method, path, body: None):
        self.folders, self.dashboards, mock = {}, {}, self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                path, body = self.path.removeprefix(prefix), json.loads(content or "null")
                if self.headers["Authorization"] != f"Bearer {mock.TOKEN}":
                    status, answer = 401, {"message": "Invalid API key"}
                elif not self.path.startswith(f"{prefix}/api/"):
                    status, answer = 404, {"message": "Not found"}
                else:
                    asked = self.command, path, body
                    status, answer = script(*asked) or mock._answer(*asked)
                page = isinstance(answer, str)
                data = (answer if page else json.dumps(answer)).encode()
                self.send_response(status)
                self.send_header("Content-Type", "text/html" if page else "application/json")
                self.send_header("Content-Length", str(len(data)))
                self.end_headers()
                self.wfile.write(data)

            def do_POST(self):
                self.do_GET()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}{prefix}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def _answer(self, method, path, body):
        if method == "GET" and (folder := self.folders.get(path.removeprefix("/api/folders/"))):
            return 200, folder
        if (method, path) == ("POST", "/api/folders"):
            if body["uid"] in self.folders:
                return 409, {"message": "a folder with the same uid already exists"}
            self.folders[body["uid"]] = folder = {"id": 1, **body}
            return 200, folder
        if (method, path) != ("POST", "/api/dashboards/db"):
            return 404, {"message": "Not found"}
        board = body["dashboard"]
        if body["folderUid"] not in self.folders or len(board["uid"]) > 40 or board.get("id"):
            return 400, {"message": "bad request data"}
        if board["uid"] in self.dashboards and not body["overwrite"]:
            return 412, {"message": "changed by someone else", "status": "version-mismatch"}
        self.dashboards[board["uid"]] = board
        return 200, {"id": 1, "uid": board["uid"], "url": "/d/x", "status": "success", "version": 1}
