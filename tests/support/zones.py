"""Made-up EPANET models: a tree of pressure zones, each with a tank and pumps of its own."""

import random

DEMAND = [0.5, 0.4, 0.4, 0.5, 0.7, 1.0, 1.5, 1.6, 1.4, 1.2, 1.1, 1.1]
DEMAND += [1.2, 1.1, 1.0, 1.0, 1.2, 1.4, 1.5, 1.3, 1.0, 0.8, 0.6, 0.5]


def zones(count=1, seed=0, *, hours=24, step=1, pumps=2, us=False, more=""):
    """Zone z lifts from the tank of zone z // 2, and zone 1 from a river. Pumps are unequal."""
    draw = random.Random(seed).uniform
    metre, flow, bore = (1 / 0.3048, 15.850323, 1 / 25.4) if us else (1, 1, 1)
    own = {z: draw(15, 25) for z in range(1, count + 1)}
    total = dict(own)
    for z in range(count, 1, -1):
        total[z // 2] += total[z]
    parts = {name: [] for name in ("JUNCTIONS", "TANKS", "PIPES", "PUMPS", "CURVES")}
    for z in own:
        floor, source = 40 * z.bit_length(), f"T{z // 2}" if z > 1 else "river"
        size = total[z] ** 0.5
        parts["JUNCTIONS"] += [
            f"out{z} {(floor - 40) * metre} 0",
            f"town{z} {(floor - 25) * metre} {own[z] * flow} use",
        ]
        levels = " ".join(str(x * metre) for x in (floor, 2.5, 0.5, 5, 3.2 * size))
        parts["TANKS"].append(f"T{z} {levels} 0")
        parts["PIPES"] += [
            f"rise{z} out{z} town{z} {900 * metre} {55 * size * bore} 120",
            f"fill{z} town{z} T{z} {500 * metre} {55 * size * bore} 120",
        ]
        for p in range(pumps):
            parts["PUMPS"].append(f"P{z}{'abc'[p]} {source} out{z} HEAD C{z}{p} ; pump {p + 1}")
            rated = total[z] * draw(2.0, 2.6) / pumps * (1.15 - 0.3 * p)
            parts["CURVES"].append(f"C{z}{p} {rated * flow} {46 * metre}")
    prices = [draw(0.05, 0.1) + 0.15 * (7 <= hour < 21) for hour in range(0, 24, step)]
    body = "".join(f"[{name}]\n" + "\n".join(rows) + "\n\n" for name, rows in parts.items())
    return f"""[TITLE]
Zones on a hill

[RESERVOIRS]
river 0

{body}[PATTERNS]
use {" ".join(map(str, DEMAND[::step]))}
price {" ".join(f"{price:.4f}" for price in prices)}

[ENERGY]
Global Price 1
Global Pattern price

[TIMES]
Duration {hours}:00
Hydraulic Timestep 1:00
Pattern Timestep {step}:00

[OPTIONS]
Units {"GPM" if us else "LPS"}
Accuracy 0.00001

{more}
[END]
"""
