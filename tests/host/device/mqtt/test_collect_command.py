import json
import os
import re
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from click.testing import CliRunner

from albedometer.cli import main
from albedometer.device.mqtt.broker import EmbeddedBroker
from albedometer.formats.archive.store import archive_blocks
from albedometer.station.device import MqttSettings
from support.brokers import PASSWORD, USERNAME, Probe, RunningBroker, make_certificates
from support.uploads import block

BLOCKS, ACK = "albedometer/roof/blocks", "albedometer/roof/ack"
needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@contextmanager
def collecting(*arguments, **variables):
    command = [sys.executable, "-m", "albedometer", "collect", *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, env=os.environ | variables, **pipes) as process:
        try:
            greeting = process.stdout.readline()
            assert greeting.startswith("Collecting from")
            yield process, int(re.search(r":(\d+) into", greeting)[1])
        finally:
            process.kill()


def station_file(folder, port):
    path = folder / "roof.toml"
    site = "[site]\nlatitude = 52\nlongitude = 4\n"
    path.write_text(f'{site}[device.mqtt]\nhost = "127.0.0.1"\nport = {port}\nusername = "field"')
    secrets = f"[device.mqtt]\npassword = {json.dumps(PASSWORD)}"
    (folder / "roof.secrets.toml").write_text(secrets)
    return path


@needs_signals
def test_serving_tls_until_ctrl_c(tmp_path):
    path, files = tmp_path / "a.sqlite", make_certificates(tmp_path)
    options = ["--serve", "--listen", "127.0.0.1:0", "--username", USERNAME]
    options += ["--certificate", files.certificate, "--key", files.key]
    with collecting(path, *options, ALBEDOMETER_MQTT_PASSWORD=PASSWORD) as (process, port):
        login = {"username": USERNAME, "password": PASSWORD, "ca_file": files.ca_file}
        with Probe(MqttSettings(host="127.0.0.1", port=port, **login), ACK) as station:
            station.publish(BLOCKS, block(0))
            station.next()
            process.send_signal(signal.SIGINT)
            assert process.stdout.read() == "Stored 10 new records and set aside 0 messages.\n"
        assert process.wait() == 0
    assert list(archive_blocks(path, "roof")) == [block(0)]


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's file size")
def test_no_ack_while_the_file_cannot_grow_and_a_clean_end_on_sigterm(tmp_path):
    import resource

    path, large = tmp_path / "a.sqlite", [block(60 * n, 60) for n in range(3)]
    with (
        RunningBroker("amqtt", tmp_path) as broker,
        collecting(path, "--station", station_file(tmp_path, broker.port)) as (process, _),
        Probe(broker.access, ACK) as station,
    ):
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (path.stat().st_size, limits[1]))
        station.publish(BLOCKS, b"".join(large))
        assert "will send them again" in process.stdout.readline()
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, limits)
        station.publish(BLOCKS, large[0])
        assert json.loads(station.next().payload)["next"] == 60
        process.terminate()
        assert process.wait() == 0
    assert list(archive_blocks(path, "roof")) == large[:1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "give --broker, --serve"),
        (["--serve", "--listen", "0.0.0.0"], "will not listen on 0.0.0.0 without"),
        (["--serve", "--username", "field"], "ALBEDOMETER_MQTT_PASSWORD"),
        (["--serve", "--broker", "127.0.0.1"], "not for --serve"),
        (["--listen", "127.0.0.1"], "need --serve"),
        (["--broker", "mqtt://field:hunter2@127.0.0.1"], "HOST or HOST:PORT"),
        (["--broker", "127.0.0.1:70000"], "HOST or HOST:PORT"),
    ],
)
def test_bad_options_start_nothing(tmp_path, monkeypatch, options, cause):
    monkeypatch.delenv("ALBEDOMETER_MQTT_PASSWORD", raising=False)
    monkeypatch.setattr(EmbeddedBroker, "__enter__", lambda _: pytest.fail("it would listen"))
    monkeypatch.setattr("albedometer.device.mqtt.collector.Collector", None)
    result = CliRunner().invoke(main, ["collect", str(tmp_path / "a.sqlite"), *options])
    assert result.exit_code != 0
    assert cause in result.output
    assert "hunter2" not in result.output
    assert not list(tmp_path.iterdir())
