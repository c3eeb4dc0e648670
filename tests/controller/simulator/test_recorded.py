"""A log priced through the twin, against the plant that made it and against steady states."""

import numpy as np
import pytest

from controller.errors import InputError
from controller.simulator.plant import worn_network
from controller.simulator.recorded import as_recorded, recorded_operation
from controller.simulator.run import Run
from controller.station.load import load_station
from tests.support import stations
from tests.support.rig import written
from twin.calibration.log import Log
from twin.hydraulics.gauges import gauges
from twin.hydraulics.solver import steady_state

START, CYCLE = 1_750_032_000.0, 10
PLANTS = {
    "well": lambda: stations.with_day(stations.wet_well()),
    "tower": lambda: stations.with_day(stations.tower(drive=stations.DRIVE)),
    "series": lambda: stations.with_day(stations.two_stage()),
}
LOGGED = "flow", "frequency", "power", "level", "pressure"


def loaded(document, folder):
    return load_station(written(document | {"cycle": f"{CYCLE} s"}, folder))


@pytest.fixture(scope="module", params=PLANTS)
def plant(request, tmp_path_factory):
    """A station, three hours of its operation, and their means by the quarter of an hour."""
    station = loaded(PLANTS[request.param](), tmp_path_factory.mktemp("plant"))
    run, rows = Run(station, START + 5 * 3600, 3 * 3600, "conventional"), []
    names = [name for name in run.signals if name.endswith(LOGGED)]
    run.complete([lambda: rows.append([run.signals[name]() for name in names])])
    quarters = np.array(rows[1:]).reshape(12, -1, len(names))
    signals = dict(zip(names, quarters.mean(axis=1).T, strict=True))
    return station, run.operation(), Log(run.start + 900.0 * np.arange(12), signals)


@pytest.mark.parametrize("meters", ["each pump", "main", "none"])
def test_a_plants_own_log_costs_what_the_plant_drew(plant, meters):
    station, truth, log = plant
    kept = {"each pump": station.network.pumps, "main": ["main"], "none": []}[meters]
    signals = {s: v for s, v in log.signals.items() if ".flow" not in s or s[:-5] in kept}
    recorded = recorded_operation(station, Log(log.times, signals))
    assert recorded.volume == pytest.approx(truth.volume, rel=0.03)
    assert recorded.energy / recorded.volume == pytest.approx(truth.energy / truth.volume, rel=0.01)
    assert recorded.metered_energy == pytest.approx(truth.energy)
    assert recorded.metered_cost == pytest.approx(truth.cost)
    assert bool(recorded.notes) == (meters == "none")


def steady(station, speeds):
    read = gauges(steady_state(worn_network(station), speeds))
    return read["P1.flow"](), read["P1.power"]()


def log_of(step=900.0, **columns):
    signals = {name.replace("_", "."): np.array(values, float) for name, values in columns.items()}
    return Log(START + step * np.arange(len(next(iter(signals.values())))), signals)


@pytest.fixture
def transfer(tmp_path):
    return loaded(stations.transfer(count=2), tmp_path)


def test_a_changeover_within_a_row_is_part_time_running(transfer):
    flow, power = steady(transfer, {"P1": 0.96})
    first = np.array([1, 1, 1, 0.7, 0, 0, 0, 0])  # its mean of 33.6 Hz is inside the drive's range
    second = 1 - first
    recorded = recorded_operation(
        transfer,
        log_of(
            P1_frequency=48 * first,
            P1_flow=flow * first,
            P2_frequency=48 * second,
            P2_flow=flow * second,
        ),
    )
    assert recorded.energy == pytest.approx(power * 7200, rel=1e-4)
    assert (recorded.starts, recorded.metered_energy, recorded.metered_cost) == (1, None, None)
    assert recorded.mean_flow_change == pytest.approx(0, abs=1e-12)


def test_a_real_pump_that_is_worse_than_the_twin_does_not_make_the_baseline_dearer(transfer):
    flow, power = steady(transfer, {"P1": 0.9})
    log = log_of(P1_frequency=[50] * 4, P1_flow=[flow] * 4, P1_power=[2 * power] * 4)
    recorded = recorded_operation(transfer, log)
    assert recorded.energy == pytest.approx(power * 3600, rel=1e-4)
    assert recorded.metered_energy == pytest.approx(2 * power * 3600)


def test_a_flow_under_the_drives_range_is_not_priced_as_a_dribble(tmp_path):
    station = loaded(stations.transfer(count=1, drive={"min": "47 Hz", "max": "50 Hz"}), tmp_path)
    flow, power = steady(station, {"P1": 0.94})
    recorded = recorded_operation(station, log_of(P1_frequency=[49] * 4, P1_flow=[flow / 4] * 4))
    assert recorded.energy == pytest.approx(power * 3600 / 4, rel=1e-4)


def test_the_inflow_is_what_was_pumped_and_stored(tmp_path):
    station = loaded(stations.wet_well(count=1), tmp_path)
    log = log_of(P1_running=[0, 1, 1], P1_flow=[np.nan, 0.04, 0.04], well_level=[1, 2.5, 1.75])
    recorded = recorded_operation(station, log)
    well = as_recorded(station, recorded).network.tanks["well"]
    inflows = [well.inflow.at(START + seconds) for seconds in (450, 1350)]
    assert inflows == pytest.approx([1.5 * 12 / 900, 0.04 - 0.75 * 12 / 900])
    assert (well.initial_level, recorded.end_volumes) == (1, {"well": pytest.approx(21)})
    assert recorded.mean_flow_change == pytest.approx(0.02)
    metered = Log(log.times, {**log.signals, "well.inflow": np.full(3, 0.01)})
    well = as_recorded(station, recorded_operation(station, metered)).network.tanks["well"]
    assert well.inflow.at(START) == pytest.approx(0.01)


def test_a_load_that_the_log_cannot_tell_is_refused(tmp_path):
    document = stations.wet_well(count=1)
    document["plant"]["tanks"]["well"]["demand"] = "10 m3/h"
    station = loaded(document, tmp_path)
    recorded = recorded_operation(station, log_of(P1_running=[1, 1], well_level=[2, 2]))
    with pytest.raises(InputError, match="only the difference of inflow and demand"):
        as_recorded(station, recorded)
    with pytest.raises(InputError, match="no level of well"):
        as_recorded(station, recorded_operation(station, log_of(P1_running=[1, 1])))


@pytest.mark.parametrize(
    ("log", "says"),
    [
        (log_of(P1_frequency=[48]), "under two rows"),
        (log_of(P1_running=[1, 1]), "neither a flow nor a frequency for P1"),
        (log_of(P1_frequency=[48, 0], main_flow=[0.03, 0.03]), "no pump running"),
        (log_of(step=1e8, P1_frequency=[48, 48]), "over three years"),
        (Log(START + np.array([0, 60, 120, 9000]), {"P1.frequency": np.full(4, 48)}), "no rows"),
    ],
)
def test_a_log_that_does_not_tell_what_was_pumped_is_refused(transfer, log, says):
    with pytest.raises(InputError, match=says):
        recorded_operation(transfer, log)
