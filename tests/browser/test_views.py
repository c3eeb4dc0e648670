"""Every view of three stations, one of which has the worst names that a station file allows."""

import csv
import json
import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from controller.supervision.alarms import Alarm, AlarmState, Priority
from tests.support import networks, stations
from tests.support.access import PASSWORD, Site
from tests.support.books import Books
from tests.support.control_room import ControlRoom
from tests.support.grafana_stations import WELL, planned
from tests.support.processes import live_booster
from tests.support.rig import Rig, booster
from tests.support.screen import PHONE, VIEWS, Screen

STATION = "<script>alert(1)</script> \"q\" 'a' =1+1 #+"
GROUP = "=1+1 <b>g</b>/#+?%{x}"
PUMPS = "<img src=x onerror=alert(2)>", "<a href='//x'>p</a>&amp;", "__proto__"
TANK = "W" * 44 + "<i>t</i> \"#+'"
NOTE = '=1+1 <script>alert(3)</script> "q" #+\nsecond line'
MARKUP = "#page :is(script, img, b, i, .chart a)"


def hostile():
    text = json.dumps(stations.wet_well(3, stations.DRIVE, min_running=1))
    names = {"group": GROUP, "well": TANK, "well.level": f"{TANK}.level"}
    for plain, name in (names | dict(zip(("P1", "P2", "P3"), PUMPS, strict=True))).items():
        text = text.replace(json.dumps(plain), json.dumps(name))
    always = {"signal": f"{TANK}.level", "above": "0.1 m", "delay": "0 s"}
    alarms = {"add": {"odd": always | {"text": "<b>wet</b> =1+1", "advice": "<i>dry it</i>"}}}
    return networks.wired(json.loads(text) | {"name": STATION, "alarms": alarms})


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    documents = [live_booster(heartbeat="60 s"), hostile(), networks.wired(networks.waterworks())]
    with ControlRoom(tmp_path_factory.mktemp("views"), documents, "--control") as room:
        yield room


def enter(screen, name):
    screen.page.get_by_role("link", name=name, exact=True).click()
    expect(screen.page.get_by_role("heading", level=1)).to_have_text(name)


def test_names_and_notes_stay_text(browser, room):
    with Screen(browser, room.url, "operator") as screen:
        page, main = screen.page, screen.page.get_by_role("main")
        expect(screen.panel(STATION)).to_contain_text(f"{GROUP}: {TANK}.level")
        enter(screen, STATION)
        expect(page).to_have_title(re.compile(re.escape(STATION)))
        screen.command(f"Out of service: {PUMPS[2]}", note=NOTE)
        screen.open("Alarms")
        screen.command("Acknowledge: odd", note=NOTE)
        expected = {
            "Station": [*PUMPS, GROUP, "<script>alert(3)</script>"],
            "Curves": [*PUMPS, GROUP],
            "Twin": [*PUMPS, GROUP, f"{PUMPS[0]}.head_factor"],
            "Alarms": ["<b>wet</b> =1+1", "<i>dry it</i>", NOTE],
            "Decisions": [PUMPS[2]],
            "Audit": [PUMPS[2], NOTE],
            "Signals": [f"{TANK}.level", f"{GROUP}.flow"],
            "Trends": [f"{PUMPS[0]}.frequency", f"{GROUP}.flow"],
        }
        for view, texts in expected.items():
            screen.open(view)
            for text in texts:
                expect(main).to_contain_text(text)
            expect(page.locator(MARKUP)).to_have_count(0)
            if view == "Audit":
                assert NOTE in main.inner_text()  # with its line break

        for kind, trace, name in (1, 1, f"{GROUP}.flow"), (2, 3, f"{PUMPS[1]}.frequency"):
            chart = page.locator(".chart").nth(kind)

            def hovered(chart=chart, trace=trace):
                chart.evaluate(
                    """(chart, curveNumber) => {
                        const pointNumber = chart.data[curveNumber].y.findIndex(y => y !== null);
                        Plotly.Fx.hover(chart, [{curveNumber, pointNumber}]);
                    }""",
                    trace,
                )
                return chart.locator(".hovertext").all_text_contents()

            assert any(name in "".join(hovered()) for _ in range(100))
            expect(page.locator(MARKUP)).to_have_count(0)

        screen.open("Audit")
        with page.expect_download() as download:
            page.get_by_role("link", name="CSV").click()
        with download.value.path().open(encoding="utf-8-sig", newline="") as file:
            assert {row["note"] for row in csv.DictReader(file)} == {f"'{NOTE}"}
        assert not screen.faults()


def test_no_view_scrolls_sideways_on_a_phone(browser, room):
    with Screen(browser, room.url, "engineer", PHONE) as screen:

        def width():
            return screen.page.evaluate("document.documentElement.scrollWidth")

        for name in STATION, "waterworks":
            expect(screen.panel(name)).to_be_visible()
            assert width() == 360
            enter(screen, name)
            for view in VIEWS:
                screen.open(view)
                assert width() == 360, view
            screen.page.get_by_role("link", name="All stations").click()
        assert not screen.faults()


def test_no_text_of_a_mimic_lies_over_another(browser, room):
    overlaps = """svg => {
        const texts = [...svg.querySelectorAll(".equipment > text, .equipment text.value")];
        const boxes = texts.map(text => text.getBBox());
        const meet = (a, b) => a.x < b.x + b.width && b.x < a.x + a.width
            && Math.abs(a.y - b.y) < 13;
        return boxes.map(a => boxes.filter(b => a !== b && meet(a, b)).length);
    }"""
    with Screen(browser, room.url) as screen:
        for name in STATION, "waterworks":
            enter(screen, name)
            assert set(screen.page.locator(".mimic").evaluate(overlaps)) == {0}
            screen.page.go_back()


def test_the_keyboard_is_enough_and_updates_leave_it_alone(browser, room):
    with Screen(browser, room.url) as screen:
        page, keys = screen.page, screen.page.keyboard

        def reach(control):
            expect(control).to_be_visible()
            for _ in range(60):
                if control.evaluate("control => control === document.activeElement"):
                    return
                keys.press("Tab")
            pytest.fail(f"Tab does not reach {control}")

        def use(control):
            reach(control)
            keys.press("Enter")

        def await_an_update():
            clock = page.locator("header time")
            expect(clock).not_to_have_text(clock.text_content())

        use(screen.button("Log in"))
        expect(page.get_by_label("User")).to_be_focused()
        keys.type("operator")
        keys.press("Tab")
        keys.type(f"{PASSWORD}\n")
        expect(screen.dialog).to_have_count(0)
        use(page.get_by_role("link", name="hilltop"))
        use(change := screen.button("Change setpoint of supply"))
        keys.type("4,")
        await_an_update()
        keys.type("25\n")
        expect(screen.button("Cancel")).to_be_focused()
        reach(screen.dialog.get_by_label("Note"))
        keys.type("by ")
        await_an_update()
        keys.type("keyboard")
        use(screen.button("Confirm"))
        expect(screen.notice).to_contain_text("to 4.25 bar")
        await_an_update()
        expect(change).to_be_focused()
        keys.press("Enter")
        keys.press("Escape")
        expect(screen.dialog).to_have_count(0)
        assert [(c["value"], c["note"]) for c in screen.commands] == [(4.25e5, "by keyboard")]
        use(page.get_by_role("link", name="Trends"))
        use(screen.button("Earlier"))
        expect(screen.button("Now")).to_have_attribute("aria-pressed", "false")
        assert not screen.faults()


def test_a_zoom_fetches_its_range_and_units_follow_the_switch(browser, room):
    with Screen(browser, room.url) as screen:
        page = screen.page
        enter(screen, "hilltop")
        page.get_by_label("Units").select_option("US units")
        expect(screen.symbol("header")).to_contain_text(re.compile(r"6[0-2]\.\d psi"))
        screen.open("Curves")
        expect(page.locator(".chart")).to_contain_text("Flow (gpm)")
        flow, head = page.locator(".chart").evaluate(
            "c => [c.data.at(-1).x[0], c.data.at(-1).y[0]]"
        )
        assert flow == pytest.approx(150 * 4.4029, rel=0.05)
        assert head == pytest.approx(41 / 0.3048, rel=0.05)

        screen.open("Trends")
        expect(page.get_by_role("heading", name="Pressure (psi)")).to_be_visible()
        expect(page.get_by_role("main")).not_to_contain_text("_uncertainty")
        box = page.locator(".chart .nsewdrag").first.bounding_box()
        page.mouse.move(box["x"] + 0.25 * box["width"], box["y"] + 40)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 40, steps=4)

        def is_zoomed(answer):
            if "/trends?" not in answer.url:
                return False
            start, end = (datetime.fromisoformat(answer.json()[key]) for key in ("start", "end"))
            return (end - start).total_seconds() == pytest.approx(150, abs=5)

        with page.expect_response(is_zoomed):
            page.mouse.up()
        expect(screen.button("Now")).to_have_attribute("aria-pressed", "false")
        assert not screen.faults()


def test_a_stand_in_is_marked_wherever_it_shows_and_the_twin_shows_wear(browser, tmp_path):
    """It takes 20 minutes of learning to earn one, so the clock is the test's."""
    rig = Rig(booster(simulation={"wear": "10 %"}) | {"cycle": "3 s"}, tmp_path)
    rig.demand("90 m3/h")
    books = Books(rig).run_for("25 min")
    rig.stick("header.pressure")
    boards = [books.run_for("45 s").board(name) for name in ("hilltop", "other")]
    text = "P1 is worn: it lacks head. Cost: about 900 EUR a year."
    boards[0].alarms = (
        Alarm(
            "P1.wear", "P1", Priority.LOW, AlarmState.ACKNOWLEDGED, True, text, "", books.now.utc
        ),
    )
    with Site(boards, tmp_path) as site, Screen(browser, site.url) as screen:
        page, marked = screen.page, re.compile(r"≈ 4\.\d\d bar\s*stand-in", re.IGNORECASE)
        expect(screen.panel("hilltop").first).to_contain_text(marked)
        page.get_by_role("link", name="hilltop").first.click()
        expect(screen.panel("supply: header.pressure")).to_contain_text(marked)
        expect(screen.symbol("header")).to_contain_text(marked)
        expect(screen.symbol("main")).to_have_text(re.compile(r"[^≈]\d\d\.\d m³/h$"))
        screen.open("Twin")
        expect(page.get_by_role("banner")).to_contain_text("STAND-IN for header.pressure (")
        expect(screen.panel("Diagnoses").get_by_role("cell").last).to_have_text(
            "About 900 EUR a year."
        )
        page.get_by_label("Units").select_option("US units")
        row = screen.panel("What is learnt of supply").get_by_role("row").nth(1)
        for shown in (
            r"P1(89|90)\.\d % ± ",
            r"≈ (39|40)\d gpm± [\d.]+ gpm",  # 90 m3/h
            r"≈ 6\d\.\d %± [\d.]+ %",
            r"≈ (29|30)\.\d ft± [\d.]+ ft",  # 12.1 m available, and 2.9 m required
            "Not now: header.pressure is bad",
        ):
            expect(row).to_contain_text(re.compile(shown))
        assert not screen.faults()


def test_the_plan_is_in_words_and_charts_and_says_when_it_is_not_in_charge(browser, tmp_path):
    rig = Rig(planned(tmp_path), tmp_path)
    books = Books(rig).run_for("2 min")
    boards = [books.board("oakridge"), Books(Rig(booster(), tmp_path)).run_for("2 s").board()]
    plan = rig.state.planning.plan
    with Site(boards, tmp_path) as site, Screen(browser, site.url, size=PHONE) as screen:
        page = screen.page
        enter(screen, "hilltop")
        expect(page.get_by_role("navigation").get_by_role("link")).to_have_text(list(VIEWS))
        page.go_back()
        enter(screen, "oakridge")
        group = screen.panel(f"fill: {WELL}.level")
        expect(group).to_contain_text(re.compile(r"Planned level3\.\d\d m.*It follows the plan"))
        screen.open("Plan")
        words = screen.panel("Plan")
        expect(words).to_contain_text(re.compile(r"in chargeNow.* pump about \d+ m³/h until 0"))
        expect(words).to_contain_text(f"Cost until Tue 01:00≈ {plan.cost:.2f} EUR")
        expect(words).to_contain_text("missing prices, first at 08:00")
        page.get_by_label("Units").select_option("US units")
        expect(page.get_by_role("heading", name=f"Level of {WELL} (ft)")).to_be_visible()
        price, level, *_ = charts = page.locator(".chart").all()
        feet = [metres / 0.3048 for metres in plan.levels[WELL]]
        assert level.evaluate("c => c.data.at(-1).y") == pytest.approx(feet)
        fallback = price.evaluate("c => c.layout.shapes[1]")
        assert (fallback["x0"], fallback["x1"]) == (1000 * plan.edges[8], 1000 * plan.edges[-1])
        place = "c => `${c.layout.xaxis.range} ${c.querySelector('.nsewdrag').getBBox().x}`"
        assert (len(charts), len({chart.evaluate(place) for chart in charts})) == (4, 1)
        expect(charts[-1]).to_contain_text("$__interval <b>")
        expect(page.locator(MARKUP)).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        rig.order("setpoint", "fill", "3.6 m")
        boards[0].latest = books.run_for("30 s").snapshot()
        expect(words).to_contain_text("The plan is not in chargeAn operator has moved the setpoint")
        expect(page.locator(".chart")).to_have_count(0)
        assert not screen.faults()
