"""Stations that differ in all that dashboards depend on. Each soon has an alarm."""

import json

from tests.support.rig import example
from tests.support.stations import pipe, pumps, transfer, wet_well

AWKWARD = "O'Hara's \"lift\" $station/1\\, <script>"
WELL, GROUP = "well [[station]] ${datasource}\\", "$timeFilter/(.*)|"
PUMPS = ["P'1\" \\d", "$__interval <b>", "Pumppu ä,=3"]


def with_alarm(document, signal, above):
    alarm = {"signal": signal, "above": above, "delay": "1 s", "priority": "high", "text": "Look"}
    return document | {"alarms": {"add": {"watch": alarm}}}


def booster():
    document = example() | {"tariff": {"price": "0.2 EUR/kWh"}}
    del document["plant"]["junctions"]["town"]["pattern"], document["patterns"]
    del document["devices"]["far-gauge"]
    return with_alarm(document, "header.pressure", "1 bar")


def lift():
    """A level in US units, with no meter, no tariff and no word that is safe to paste."""
    document = example("lift-station") | {"name": AWKWARD, "units": "us"}
    del document["tariff"], document["patterns"]
    document["plant"]["tanks"]["wet-well"] |= {"inflow": "20 l/s", "level": "2.08 m"}
    document["control"] = {GROUP: document["control"]["lift"]}
    text = json.dumps(document)
    for old, new in zip(["wet-well", "P1", "P2", "P3"], [WELL, *PUMPS], strict=True):
        text = text.replace(f'"{old}', json.dumps(new)[:-1])
    return with_alarm(json.loads(text), f"{WELL}.level", "0.6 m")


def planned(folder, **plan):
    """A reservoir on coarse steps, with awkward names, and day-ahead prices for eight hours."""
    prices = [f"2025-06-16T{hour:02}:00+03:00,{100 + 10 * hour}" for hour in range(8)]
    (folder / "prices.csv").write_text("\n".join(["time,price (EUR/MWh)", *prices]))
    document = example("reservoir") | {"cycle": "30 s", "timezone": "Europe/Helsinki"}
    del document["devices"]
    document["control"]["fill"] |= {"start_timeout": "3 min", "learn": False}
    document["tariff"] = {"price": "0.3 EUR/kWh", "day_ahead": {"file": "prices.csv"}}
    document["plan"] = {"step": "1 h", "horizon": "24 h", "groups": {"fill": {}}} | plan
    text = json.dumps(document)
    for old, new in zip(["hilltop", "P1", "P2", "P3"], [WELL, *PUMPS], strict=True):
        text = text.replace(f'"{old}', json.dumps(new)[:-1])
    return json.loads(text)


def mixed():
    """A flow and a level, a pump in no group and no devices, under a name that Grafana expands."""
    document, other = transfer() | {"name": "a$interval"}, wet_well()
    plant = document["plant"]
    plant["reservoirs"] |= other["plant"]["reservoirs"]
    plant["tanks"] = {"well": other["plant"]["tanks"]["well"] | {"level": "3.5 m"}}
    plant["junctions"]["pit"] = {"elevation": "0 m"}
    plant["pipes"]["rising"] = pipe("pit", "outfall", 600, 300)
    plant["pumps"] |= pumps(3, "well", "pit", None, "S", "sewage")
    document["models"]["sewage"] = other["models"]["pump"]
    document["control"]["drain"] = {"machines": ["S1", "S2"], "hold": "well.level", "at": "2 m"}
    return with_alarm(document, "well.level", "0.6 m")
