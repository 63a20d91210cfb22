"""Firmware -> broker -> collector -> archive, judged by the bytes on the simulated flash."""

from contextlib import ExitStack

import pytest
from click.testing import CliRunner

from albedometer.cli import main
from albedometer.device.health import archive_health
from albedometer.device.mqtt.collector import Collector
from albedometer.formats.archive.store import archive_blocks
from albedometer.formats.logs.blocks import file_blocks
from albedometer_sim import Fault, Scenario, simulate
from support.boards import DAY, HOUR, MORNING, SPARSE, station_with
from support.brokers import KINDS, RunningBroker, make_certificates, wait_until


@pytest.fixture
def archive(tmp_path):
    return tmp_path / "archive.sqlite"


def run_station(access, out, hours, *faults, seed=0, low_power=False, on_progress=None):
    station = station_with(logging=SPARSE, mqtt=access, power={"low_power": low_power})
    scenario = Scenario(station, MORNING, hours * HOUR / DAY, seed, "clear", faults=faults)
    return simulate(scenario, out, on_progress=on_progress)


def on_flash(run):
    blocks = [block for file in sorted(run.log.glob("*.alb")) for block in file_blocks(file)]
    assert blocks
    return blocks


@pytest.mark.parametrize("kind", KINDS)
def test_every_record_arrives_once_through_outages_and_power_cuts(kind, archive, tmp_path):
    faults = (
        Fault("wifi_outage", 1500, 2 * HOUR),
        Fault("power_cut", 1.5 * HOUR, 600),
        Fault("broker_outage", 3 * HOUR, 900),
    )
    with RunningBroker(kind, tmp_path) as broker, Collector(archive, broker.access):
        run = run_station(broker.access, tmp_path / "run", 4, *faults)
        wait_until(lambda: archive_health(archive).stations[0].online is False)  # switched off
    assert list(archive_blocks(archive, "simulated")) == on_flash(run)
    (health,) = archive_health(archive).stations
    assert health.records == run.records >= 240 - 10 - 11  # less the cut and its unwritten batch
    assert (health.backlog, health.missing, health.rejected_messages) == (0, (), 0)
    assert health.status.dropped == 0
    (gap,) = health.gaps
    assert 600 <= (gap.end - gap.start).total_seconds() <= 600 + 11 * 60


def test_a_collector_that_comes_late_gets_everything(archive, tmp_path):
    with RunningBroker("mosquitto", tmp_path) as broker, ExitStack() as stack:
        started = []

        def start_late(seconds):
            if seconds > HOUR and not started:
                started.append(seconds)
                stack.enter_context(Collector(archive, broker.access))

        run = run_station(broker.access, tmp_path / "run", 3, on_progress=start_late)
    assert started[0] < 3 * HOUR
    assert list(archive_blocks(archive, "simulated")) == on_flash(run)


def test_a_reflashed_low_power_station_and_results_from_the_archive(archive, tmp_path):
    def results(*logs):
        out = tmp_path / "out.csv"
        arguments = ["reconstruct", *logs, "--station", runs[0].station_file, "-o", out]
        result = CliRunner().invoke(main, list(map(str, arguments)))
        assert result.exit_code == 0, result.output
        return out.read_text().splitlines()

    with RunningBroker("amqtt", tmp_path) as broker, Collector(archive, broker.access):
        runs = [
            run_station(broker.access, tmp_path / f"run{seed}", 0.5, seed=seed, low_power=True)
            for seed in (1, 2)
        ]
    expected = [block for run in runs for block in on_flash(run)]
    assert sorted(archive_blocks(archive, "simulated")) == sorted(expected)
    (health,) = archive_health(archive).stations
    assert (health.logs, health.conflicting_records) == (2, 0)
    from_archive = results(archive)
    assert len(from_archive) > health.records
    assert from_archive == results(*(run.log for run in runs))


def test_a_station_tells_a_broker_it_cannot_verify_nothing(archive, tmp_path):
    stranger = make_certificates(tmp_path / "stranger").ca_file
    with RunningBroker("mosquitto-tls", tmp_path) as broker, Collector(archive, broker.access):
        access = broker.access.model_copy(update={"ca_file": stranger})
        run = run_station(access, tmp_path / "run", 0.5)
    assert run.records >= 20
    assert archive_health(archive).stations == ()
