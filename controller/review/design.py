"""The design review of a whole station."""

from collections.abc import Iterator
from itertools import chain

from controller.review.capacity import GroupReview
from controller.review.devices import device_findings
from controller.review.findings import Finding
from controller.review.loads import drawn_down, loads, mean_load
from controller.review.machines import duty_findings, hardest_duties, hopeless, sheet_findings
from controller.review.pipework import service, velocities
from controller.review.plan import plan_findings
from controller.review.point import NO_FLOW, Values, readings
from controller.review.prices import price_findings
from controller.review.trial import partners
from controller.station.display import show
from controller.station.model import Station
from twin.hydraulics.graph import NoSolutionError
from twin.hydraulics.solver import steady_state


def review(station: Station) -> list[Finding]:
    findings: list[Finding] = []
    try:
        for finding in _hydraulics(station):
            findings.append(finding)  # one by one, to keep those made before a failure
    except NoSolutionError as error:
        text = f"The review ends here: {error}. Look for a pipe or pump of an unlikely size."
        findings.append(Finding("error", station.name, "effect", text))
    return [
        *findings,
        *sheet_findings(station),
        *device_findings(station),
        *price_findings(station),
        *(() if any(finding.level == "error" for finding in findings) else plan_findings(station)),
    ]


def _hydraulics(station: Station) -> Iterator[Finding]:
    duties: dict[str, list[Values]] = {}
    reviews = []
    for group in station.groups.values():
        group_review = GroupReview(station, group)
        if obstacle := group_review.obstacle():
            yield obstacle
            continue
        reviews.append(group_review)
        yield from group_review.findings()
        yield from hopeless(group_review)
        duties |= hardest_duties(group_review)
    grouped = {name for group in station.groups.values() for name in group.machines}
    for name in station.network.pumps:
        if name not in grouped:
            duties[name] = [_by_itself(station, name)]
            yield _ungrouped(station, name, duties[name][0])
    for name, states in duties.items():
        yield from duty_findings(station, name, states)
    if len(reviews) == len(station.groups):  # else the flows are not those of the design
        peaks = list(_peaks(station, reviews))
        yield from velocities(station, [*peaks, *chain(*duties.values())])
        yield from service(station, peaks)


def _by_itself(station: Station, name: str) -> Values:
    network = mean_load(station.network)
    speeds = partners(network, [name]) | {name: network.pumps[name].pump.max_speed}
    return readings(steady_state(network, speeds))


def _ungrouped(station: Station, name: str, state: Values) -> Finding:
    flow, head = state[f"{name}.flow"], show(station, "head", state[f"{name}.head"])
    text = (
        "It is in no control group. Alone, at full speed and the mean load, it gives "
        f"{show(station, 'flow', flow)} at {head}."
    )
    return Finding("note" if flow > NO_FLOW else "warning", name, "capacity", text, {"flow": flow})


def _peaks(station: Station, reviews: list[GroupReview]) -> Iterator[Values]:
    """The whole station at each group's peak. A tank that is filled is then also tried low, with
    its pumps at rest. With no groups, every pump runs."""
    network = station.network
    if not reviews:
        peak = loads(network, {*network.junctions, *network.tanks}, 1).peak
        yield readings(steady_state(peak, {n: p.pump.max_speed for n, p in peak.pumps.items()}))
    speeds = {name: speed for r in reviews for name, speed in r.duty(r.peak).items()}
    for r in reviews:
        yield readings(steady_state(r.peak.network, speeds))
        if r.quantity == "level" and r.side > 0 and not r.group.min_running:
            others = {name: s for name, s in speeds.items() if name not in r.group.machines}
            low = drawn_down(r.peak.network, [r.peak.held])
            yield readings(steady_state(low, others))
