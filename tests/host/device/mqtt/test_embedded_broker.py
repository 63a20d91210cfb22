import socket
import struct

import pytest

from albedometer.core.errors import AlbedometerError, InputError
from albedometer.device.mqtt.broker import LOOPBACK, EmbeddedBroker
from albedometer.station.device import MqttSettings
from support.brokers import PATIENCE_S, Probe, make_certificates

ACCEPTED, NOT_AUTHORIZED = b"\x20\2\0\0", b"\x20\2\0\5"
PING, PONG, DISCONNECT = b"\xc0\0", b"\xd0\0", b"\xe0\0"


def packet(kind, *parts):
    """Strings get a length, as in MQTT 3.1.1. For packets under 128 bytes."""
    fields = (struct.pack(">H", len(p)) + p.encode() if isinstance(p, str) else p for p in parts)
    body = b"".join(fields)
    return bytes([kind, len(body)]) + body


@pytest.fixture
def broker():
    with EmbeddedBroker(accounts={"roof": "secret"}) as broker:
        yield broker


@pytest.fixture
def log_in(broker):
    """As a station does, with a last will; over a bare socket, which sends no pings by itself."""
    opened = []

    def log_in(password="secret", keepalive_s=60, answer=ACCEPTED):
        connection = socket.create_connection((LOOPBACK, broker.port), PATIENCE_S)
        opened.append(connection)
        options = struct.pack(">BBH", 4, 0xCE, keepalive_s)
        connection.sendall(packet(0x10, "MQTT", options, "id", "will", "gone", "roof", password))
        assert connection.recv(4) == answer
        return connection

    yield log_in
    for connection in opened:
        connection.close()


@pytest.mark.parametrize("host", ["0.0.0.0", "", "0", "192.0.2.1"])
@pytest.mark.parametrize("accounts", [None, {"roof": ""}, {"": "secret"}])
def test_the_network_is_refused_without_credentials(host, accounts):
    # Never entered, so nothing is bound even if the refusal were to fail.
    with pytest.raises(InputError, match=r"username and (a )?password"):
        EmbeddedBroker(host, accounts=accounts)


def test_loopback_needs_no_login_and_carries_any_topic():
    with EmbeddedBroker() as broker:
        with Probe(MqttSettings(host=LOOPBACK, port=broker.port), "a/+/update/#") as probe:
            probe.publish("a/roof/update/part/1", bytes(50_000))
            assert probe.next().payload == bytes(50_000)
        with pytest.raises(InputError, match="cannot listen on"), EmbeddedBroker(port=broker.port):
            pass


def test_a_station_that_falls_silent_leaves_its_will(broker, log_in):
    with Probe(broker.local_access, "will") as probe:
        log_in(keepalive_s=1)
        assert probe.next().payload == b"gone"


def test_a_returning_station_s_will_comes_before_its_news(broker, log_in):
    with Probe(broker.local_access, "will") as probe:
        stale = log_in()
        log_in().sendall(packet(0x30, "will", b"back"))
        assert [probe.next().payload for _ in range(2)] == [b"gone", b"back"]
        assert stale.recv(1) == b""


@pytest.mark.parametrize("password", ["wrong", ""])
def test_a_wrong_password_does_not_disturb_the_client_of_that_id(broker, log_in, password):
    station = log_in()
    station.sendall(packet(0x82, b"\0\1", "ack", b"\0"))
    assert station.recv(5) == b"\x90\3\0\1\0"
    assert log_in(password, answer=NOT_AUTHORIZED).recv(1) == b""
    station.sendall(packet(0x30, "ack", b"1"))
    assert station.recv(99) == packet(0x30, "ack", b"1")


def test_retained_messages_go_to_their_subscribers_only(broker, log_in):
    with Probe(broker.local_access, "status") as probe:
        probe.publish("status", b"of another station", retain=True)
        probe.next()
        station = log_in()
        station.sendall(PING)
        assert station.recv(99) == PONG


def test_last_words_are_routed_and_a_goodbye_leaves_no_will(broker, log_in):
    with Probe(broker.local_access, "news", "will") as probe:
        station = log_in()
        station.sendall(b"".join(packet(0x30, "news", bytes([n])) for n in range(9)) + DISCONNECT)
        assert station.recv(1) == b""
        probe.publish("news", b"\x09")
        assert [probe.next().payload[0] for _ in range(10)] == list(range(10))


def test_a_huge_packet_ends_its_connection_only(log_in):
    station = log_in()
    station.sendall(b"\x30\x80\x80\x80\x01")  # announces 2 MiB
    assert station.recv(1) == b""
    log_in()


def test_a_certificate_for_another_host_is_not_accepted(tmp_path):
    files = make_certificates(tmp_path, names=["elsewhere.example"])
    with pytest.raises(InputError, match="its own key"):
        EmbeddedBroker(certificate=files.ca_file, key=files.key)
    with EmbeddedBroker(certificate=files.certificate, key=files.key) as broker:
        access = MqttSettings(host=LOOPBACK, port=broker.port, ca_file=files.ca_file)
        with pytest.raises(AlbedometerError, match="mismatch"), Probe(access, "a"):
            pass
