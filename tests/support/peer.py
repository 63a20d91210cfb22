"""A broker and collector in one thread on loopback, which a test can make misbehave.

It is written from the MQTT 3.1.1 specification and shares no code with the firmware's client.
"""

import json
import socket
import ssl
import struct
import threading
from contextlib import suppress

from albedometer.formats.logs.blocks import split_blocks
from albedometer_firmware import record


def packet(kind, body):
    size, length = b"", len(body)
    while True:
        length, digit = divmod(length, 128)
        size += bytes([digit + 128 * (length > 0)])
        if not length:
            return bytes([kind]) + size + body


def text(value):
    return struct.pack(">H", len(value.encode())) + value.encode()


def _texts(body):
    while body:
        end = 2 + int.from_bytes(body[:2])
        yield body[2:end].decode()
        body = body[end:]


def _no_constant(name):
    raise AssertionError(f"{name} is not JSON")


class Peer:
    """Override `acknowledge`, `subscribed` or `answer` to misbehave."""

    def __init__(self, certificates=None):
        self.logins, self.statuses, self.latest, self.others = [], [], [], []
        self.messages = []  # (first, next) of every upload
        self.stored = {}  # (log id, sequence) -> block
        self.seen = {}  # the same, whether stored or not
        self.subscriptions, self.errors = [], []
        self.goodbyes = 0
        self.time_s = 0  # the station's, as last reported
        self._context = None
        if certificates:
            self._context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._context.load_cert_chain(certificates.certificate, certificates.key)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = self._listener.getsockname()
        self._closing = False
        self._thread = threading.Thread(target=self._accept, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        socket.create_connection(self.address).close()
        self._thread.join()
        self._listener.close()
        assert not self.errors

    def send(self, topic, payload):
        """To the station, at QoS 1, if it has subscribed in this connection."""
        topic = f"{self._base}/{topic}"
        if topic in self.subscriptions:
            self.answer(packet(0x32, text(topic) + b"\x00\x07" + payload))

    def answer(self, data):
        self._connection.sendall(data)

    def subscribed(self, topic):
        pass

    def acknowledge(self, ack, blocks):
        self.store(blocks)
        self.send("ack", json.dumps(ack).encode())

    def store(self, blocks):
        self.stored |= blocks

    def _accept(self):
        while True:
            connection, _ = self._listener.accept()
            with connection, suppress(OSError):
                if self._closing:
                    return
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                try:
                    self._serve(connection)
                except (AssertionError, ValueError) as error:
                    self.errors.append(error)

    def _serve(self, connection):
        if self._context:
            connection = self._context.wrap_socket(connection, server_side=True)
        self._connection, self.subscriptions = connection, []
        with connection, connection.makefile("rb") as stream:
            while kind := stream.read(1):
                length, shift, digit = 0, 0, 128
                while digit >= 128:
                    digit = int.from_bytes(stream.read(1))
                    length, shift = length | digit % 128 << shift, shift + 7
                body = stream.read(length)
                if len(body) == length:
                    self._handle(kind[0], body)

    def _handle(self, kind, body):
        if kind == 0x10:
            assert body[:7] == b"\x00\x04MQTT\x04"
            names = ("client", "will_topic", "will", "username", "password")
            self.logins.append(dict(zip(names, _texts(body[10:]), strict=False), options=body[7]))
            self._base = self.logins[-1]["will_topic"].removesuffix("/status")
            self.answer(packet(0x20, b"\x00\x00"))
        elif kind == 0x82:
            self.subscriptions.append(next(_texts(body[2:-1])))
            self.answer(packet(0x90, body[:2] + b"\x01"))
            self.subscribed(self.subscriptions[-1].rpartition("/")[2])
        elif kind in (0x32, 0x33):
            end = 2 + int.from_bytes(body[:2])
            assert body[end : end + 2] != b"\x00\x00", "packet id 0"
            assert f"{self._base}/ack" in self.subscriptions, "published before subscribing"
            name = body[2:end].decode().rpartition("/")[2]
            self._receive(name, body[end + 2 :], kind & 1, packet(0x40, body[end : end + 2]))
        elif kind == 0xC0:
            self.answer(packet(0xD0, b""))
        else:
            assert kind in (0x40, 0xE0)
            self.goodbyes += kind == 0xE0

    def _receive(self, name, payload, retained, puback):
        self.answer(puback)
        self._published(name, payload, retained)

    def _published(self, name, payload, retained):
        if name in ("status", "latest"):
            assert retained
            values = json.loads(payload, parse_constant=_no_constant)
            (self.statuses if name == "status" else self.latest).append(values)
            self.time_s = values["time"] or self.time_s
        elif name == "blocks":
            assert not retained
            self._uploaded(payload)
        else:
            self.others.append((name, payload))

    def _uploaded(self, payload):
        blocks, _ = split_blocks(payload)
        assert b"".join(blocks) == payload
        assert len(payload) <= 8192
        start = record.unpack_header(blocks[0])
        following, named = start.sequence, {}
        for block in blocks:
            header = record.unpack_header(block)
            assert (header.log_id, header.sequence) == (start.log_id, following)
            for _ in range(record.record_count(block)):
                named[start.log_id, following] = block
                assert self.seen.setdefault((start.log_id, following), block) == block, "reused"
                following += 1
        self.messages.append((start.sequence, following))
        self.acknowledge(
            {"log_id": start.log_id, "first": start.sequence, "next": following}, named
        )
