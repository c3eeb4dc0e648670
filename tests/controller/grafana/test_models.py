"""The dashboards as documents: types, layout, links, thresholds and names."""

import itertools
import json
import re
import subprocess
from pathlib import Path

import pytest

from controller.grafana.catalogue import build_dashboards
from controller.grafana.names import station_key
from controller.station.examples import example_names, example_path
from controller.station.load import load_station
from tests.support import grafana_stations, stations
from tests.support.grafana import VARIABLE, by_kind, panels, titled
from tests.support.rig import example, written

PEERS = Path(__file__).parents[2] / "peers"
COMPOSABLE = "@grafana/schema/dist/esm/raw/composable"
PANELS = {
    "timeseries": "TimeSeries",
    "stat": "Stat",
    "state-timeline": "StateTimeline",
    "table": "Table",
    "bargauge": "BarGauge",
    "text": "Text",
    "dashlist": "DashboardList",
}
# JSON has the values of enumerations, not their members. An annotation's query is its plugin's.
PREAMBLE = """
import type {Dashboard} from "@grafana/schema";
type Json<T> = T extends string ? `${T}` : T extends unknown[] ? Json<T[number]>[]
  : T extends object ? {[K in keyof T]: K extends "target" ? T[K] & Record<string, unknown>
  : Json<T[K]>} : T;
"""


@pytest.fixture(scope="module")
def sets(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stations")
    bare = stations.tower()
    del bare["control"]
    unwired = example() | {"name": "水"}
    unwired["devices"] = {"far-gauge": unwired["devices"]["far-gauge"]}
    documents = {
        "lift": grafana_stations.lift(),
        "mixed": grafana_stations.mixed(),
        "planned": grafana_stations.planned(folder),
        "series": stations.two_stage(),
        "many": stations.wet_well(count=8),
        "no control": bare,
        "unwired": unwired,
    }
    paths = {name: written(d, folder, f"{name}.yaml") for name, d in documents.items()}
    paths |= {name: example_path(name) for name in example_names()}
    return {name: by_kind(build_dashboards(load_station(path))) for name, path in paths.items()}


def everything(sets):
    return [board for boards in sets.values() for board in boards.values()]


def type_errors(boards, folder):
    """What tsc says of each dashboard, and of each panel's options by the panel's own types."""
    lines = [PREAMBLE]
    for name in PANELS.values():
        module = f"{name.lower()}/panelcfg/x/{name}PanelCfg_types.gen"
        lines.append(f'import type * as {name} from "{COMPOSABLE}/{module}";')
    checks = [("Dashboard", board) for board in boards]
    for panel in (panel for board in boards for panel in panels(board)):
        name = PANELS[panel["type"]]
        checks.append((f"Partial<{name}.Options>", panel["options"]))
        if custom := panel.get("fieldConfig", {}).get("defaults", {}).get("custom"):
            checks.append((f"Partial<{name}.FieldConfig>", custom))
    unique = dict.fromkeys((kind, json.dumps(value)) for kind, value in checks)
    lines += [f"export const c{n}: Json<{k}> = {text};" for n, (k, text) in enumerate(unique)]
    (folder / "dashboards.ts").write_text("\n".join(lines))
    (folder / "node_modules").symlink_to(PEERS / "node_modules")
    options = "--noEmit --strict --skipLibCheck --module esnext --moduleResolution bundler"
    command = [PEERS / "node_modules/.bin/tsc", *options.split(), "--target", "es2022"]
    command += ["--lib", "es2022", "--typeRoots", "none", "dashboards.ts"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=300)
    assert not done.stderr
    return [line for line in done.stdout.splitlines() if "error TS" in line]


def test_they_have_the_types_of_grafanas_schema_and_a_wrong_one_would_be_found(sets, tmp_path):
    wrong = json.loads(json.dumps(sets["booster"]["fleet"]))
    wrong["panels"][0]["gridPosition"] = {}
    titled(wrong, "Power")["fieldConfig"]["defaults"]["custom"]["showPoints"] = "sometimes"
    errors = type_errors([*everything(sets), wrong], tmp_path)
    assert len(errors) == 2, "\n".join(errors)
    assert "gridPosition" in errors[0]
    assert "sometimes" in errors[1]


def test_panels_fill_the_grid_without_overlap(sets):
    for board in everything(sets):
        places = [panel["gridPos"] for panel in board["panels"]]
        cells = [
            cell
            for p in places
            for cell in itertools.product(
                range(p["x"], p["x"] + p["w"]), range(p["y"], p["y"] + p["h"])
            )
        ]
        height = max(p["y"] + p["h"] for p in places)
        assert sorted(cells) == list(itertools.product(range(24), range(height))), board["title"]
        assert min(p["w"] for p in places) >= 4
        assert len({panel["id"] for panel in board["panels"]}) == len(places)


def test_uids_are_valid_and_only_the_fleet_is_shared(sets):
    for name, boards in sets.items():
        assert len(boards.keys() - {"plan"}) == 7
        assert ("plan" in boards) == (name in ("reservoir", "planned"))
        assert boards["fleet"] == sets["booster"]["fleet"]
        assert all(re.fullmatch(r"[a-z0-9-]{1,40}", board["uid"]) for board in boards.values())
    alike = "a b", "a-b", "A b", "水", "火", "x" * 63 + "1", "x" * 63 + "2"
    assert len({station_key(name) for name in alike}) == len(alike)
    assert len(f"{station_key(alike[-1])}-overview") <= 40


def test_links_lead_to_the_stations_own_dashboards_the_others_overviews_and_the_fleet(sets):
    known = [*sets["booster"].values(), *list(sets["lift"].values())[:-1]]
    reached = [
        {board["uid"] for board in known if set(link["tags"]) <= set(board["tags"])}
        for link in sets["lift"]["energy"]["links"]
    ]
    assert "inControlsMenu" not in str(known)
    assert reached == [
        {board["uid"] for kind, board in sets["lift"].items() if kind != "fleet"},
        {sets["booster"]["overview"]["uid"], sets["lift"]["overview"]["uid"]},
        {"pumphouse-fleet"},
    ]


def test_no_name_becomes_a_variable_or_markup(sets):
    ours = {"timeFilter", "__interval", "station", "col"}
    for board in everything(sets):
        assert not VARIABLE.search(board["title"])
        for panel in board["panels"]:
            assert not VARIABLE.search(panel["title"])
            assert "<" not in panel.get("description", "") + str(panel.get("options"))
            for target in panel.get("targets", []):
                text = target["query"] + " " + target.get("alias", "")
                used = {"".join(found) for found in VARIABLE.findall(text)}
                assert {name for name in used if not name.startswith("tag_")} <= ours
    assert "<script>" in sets["lift"]["overview"]["title"]


def test_queries_keep_to_the_functions_that_influxdb_3_has(sets):
    shared = {"count", "last", "max", "mean", "min", "sum", "time", "fill", "tz", "now"}
    shared |= {"non_negative_difference", "non_negative_derivative"}
    for panel in (panel for board in everything(sets) for panel in panels(board)):
        for query in (target["query"] for target in panel.get("targets", [])):
            assert set(re.findall(r"(\w+)\(", query)) <= shared
            assert "$timeFilter" in query
            assert not re.search(r"SLIMIT|SOFFSET|\), *\(", query)


def thresholds(board, title, kind):
    steps = titled(board, title, kind)["fieldConfig"]["defaults"]["thresholds"]["steps"]
    return [(step["value"], step["color"]) for step in steps]


def test_thresholds_are_the_files_limits_in_its_units(sets):
    well = [(None, "red"), (0.3, "orange"), (0.5, "text"), (3, "orange"), (4, "red")]
    assert thresholds(sets["lift-station"]["overview"], "wet-well.level", "stat") == well
    tower = sets["water-tower"]["overview"]
    assert thresholds(tower, "tower.level", "stat")[:3] == [
        *((None, "red"), (12, "text"), (29, "orange"))
    ]
    main = [(None, "orange"), (50, "transparent"), (100, "red")]
    assert thresholds(tower, "header.pressure", "timeseries") == main


def test_cost_is_shown_only_with_a_tariff(sets):
    assert titled(sets["booster"]["energy"], "Cost")["type"] == "text"
    cost = titled(sets["water-tower"]["energy"], "Cost per day")
    assert cost["fieldConfig"]["defaults"]["unit"] == "suffix:USD"
    assert "tz('America/Chicago')" in cost["targets"][0]["query"]
    assert sets["water-tower"]["energy"]["timezone"] == "America/Chicago"


def test_a_figure_is_called_an_estimate_only_where_no_meter_gives_it(tmp_path):
    document = example()
    tags = document["devices"]["plc"]["tags"]
    del tags["main.flow"], tags["P1.power"]

    def titles():
        energy = by_kind(build_dashboards(load_station(written(document, tmp_path))))["energy"]
        return {panel["title"] for panel in panels(energy)}

    assert {"Energy per day, partly estimated", "Volume per day, estimated"} <= titles()
    tags["main.total"] = {"input": 30, "type": "uint32", "unit": "m3"}
    assert {"Volume per day", "Specific energy, estimated"} <= titles()
    tags["P1.energy"] = {"input": 32, "type": "uint32", "unit": "kWh"}
    assert not any("estimated" in title for title in titles())
