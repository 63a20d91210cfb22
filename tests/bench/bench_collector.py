"""The collector on a backlog of 100 stations x 30 days, beside a paho subscriber that only counts.

Synthetic one-minute records go through mosquitto on loopback, as fast as a separate process can
publish them. Both subscribers get the same messages with QoS 1.
"""

import multiprocessing
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path

from paho.mqtt import client as paho

sys.path.insert(0, str(Path(__file__).parents[1]))

from albedometer.device.health import archive_health
from albedometer.device.mqtt.collector import Collector
from albedometer.formats.archive.store import archive_blocks
from support.brokers import PASSWORD, USERNAME, RunningBroker
from support.uploads import block

STATIONS = 100
RECORDS_PER_STATION = 30 * 1440
RECORDS_PER_BLOCK = 10
RECORDS_PER_MESSAGE = 50  # what one of the firmware's messages holds
RECORDS = STATIONS * RECORDS_PER_STATION
MESSAGES = RECORDS // RECORDS_PER_MESSAGE
LEAST_RATIO = 0.1
START_S = 60
GIVE_UP_S = 600


@dataclass
class Timing:
    wall_s: float
    cpu_s: float


def connected(port):
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.username_pw_set(USERNAME, PASSWORD)
    client.max_inflight_messages_set(0)
    client.connect("127.0.0.1", port)
    return client


def blocks_of(first, records):
    return [block(sequence) for sequence in range(first, first + records, RECORDS_PER_BLOCK)]


def publish(port, ready):
    firsts = range(0, RECORDS_PER_STATION, RECORDS_PER_MESSAGE)
    payloads = [b"".join(blocks_of(first, RECORDS_PER_MESSAGE)) for first in firsts]
    client = connected(port)
    client.loop_start()
    ready.set()
    for payload in payloads:
        topics = (f"albedometer/station-{station}/blocks" for station in range(STATIONS))
        sent = [client.publish(topic, payload, qos=1) for topic in topics]
        sent[-1].wait_for_publish()
    client.disconnect()
    client.loop_stop()


def timed(port, finished):
    context = multiprocessing.get_context("spawn")
    ready = context.Event()
    publisher = context.Process(target=publish, args=(port, ready), daemon=True)
    publisher.start()
    if not ready.wait(START_S):
        sys.exit("the publisher did not start")
    wall_s, cpu_s = time.perf_counter(), time.process_time()
    while not finished():
        if publisher.exitcode or time.perf_counter() - wall_s > GIVE_UP_S:
            sys.exit("MISS: not every record arrived")
        time.sleep(0.02)
    timing = Timing(time.perf_counter() - wall_s, time.process_time() - cpu_s)
    publisher.join()
    return timing


def time_counter(port):
    count, subscribed = 0, threading.Event()

    def on_message(*_):
        nonlocal count
        count += 1

    client = connected(port)
    client.on_message, client.on_subscribe = on_message, lambda *_: subscribed.set()
    client.subscribe("albedometer/+/blocks", qos=1)
    client.loop_start()
    subscribed.wait(START_S)
    timing = timed(port, lambda: count >= MESSAGES)
    client.disconnect()
    client.loop_stop()
    return timing


def main():
    with tempfile.TemporaryDirectory() as name, RunningBroker("mosquitto", Path(name)) as broker:
        path = Path(name, "archive.sqlite")
        peer = time_counter(broker.port)
        with Collector(path, broker.access) as collector:
            collecting = timed(broker.port, lambda: collector.new_records >= RECORDS)
        start_s = time.perf_counter()
        stations = archive_health(path).stations
        status_s, size = time.perf_counter() - start_s, path.stat().st_size
        expected = blocks_of(0, RECORDS_PER_STATION)
        intact = sum(list(archive_blocks(path, station.name)) == expected for station in stations)
    print(f"{RECORDS:,} records in {MESSAGES:,} messages")
    for label, timing in (("paho, counting", peer), ("collector", collecting)):
        rates = f"{RECORDS / timing.wall_s:10,.0f} records/s"
        rates += f" {RECORDS / timing.cpu_s:10,.0f} per CPU second"
        print(f"{label:15}{timing.wall_s:6.1f} s {rates}")
    ratio = peer.cpu_s / collecting.cpu_s
    print(f"ratio: {peer.wall_s / collecting.wall_s:.2f} by the clock, {ratio:.2f} by CPU time")
    print(f"archive: {size / RECORDS:.1f} bytes a record; health of all in {status_s:.3f} s")
    print(f"stations read back byte for byte: {intact} of {STATIONS}")
    if intact != STATIONS or ratio < LEAST_RATIO:
        sys.exit(f"MISS: needs every station whole, and a CPU ratio of {LEAST_RATIO}")


if __name__ == "__main__":
    main()
