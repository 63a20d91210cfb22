"""The collector: store what stations publish, and only then tell them so."""

import logging
import queue
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Self

from paho.mqtt.client import MQTTMessage

from albedometer.core.errors import InputError
from albedometer.device.mqtt.client import Client
from albedometer.device.mqtt.intake import Message, take_in
from albedometer.device.mqtt.messages import MAX_PAYLOAD_BYTES, topic
from albedometer.formats.archive.store import Archive
from albedometer.station.device import MqttSettings

_WAITING_MESSAGES = 2000  # 16 MB at most
_BATCH_MESSAGES = 500
_TICK_S = 0.1

_log = logging.getLogger(__name__)


class Collector:
    """A context manager that collects in background threads. Entering waits for the subscription.

    Messages that arrive during one commit share the next, so a slow disk limits commits per second
    and not records. `lock_wait_s` is how long another program's lock on the archive is waited for.
    """

    def __init__(self, archive: Path | str, broker: MqttSettings, lock_wait_s: float = 5.0) -> None:
        self.new_records = 0
        self.rejected_messages = 0
        self._path, self._lock_wait_s = archive, lock_wait_s
        self._client = Client(broker, [topic("+", "blocks"), topic("+", "status")], self._receive)
        self._waiting: queue.Queue[Message] = queue.Queue(_WAITING_MESSAGES)
        self._stopping = False  # a signal handler could deadlock on the lock of an Event
        self._last_error = ""

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            archive = stack.enter_context(Archive(self._path, lock_wait_s=self._lock_wait_s))
            stack.enter_context(self._client)
            writers = stack.enter_context(ThreadPoolExecutor(1, "collector"))
            stack.callback(self.stop)
            self._writer = writers.submit(self._write, archive)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        """Store and acknowledge what has arrived, then disconnect."""
        self._stack.close()
        self._writer.result()

    def stop(self) -> None:
        """End `wait`. This is safe to call from another thread or a signal handler."""
        self._stopping = True

    def wait(self) -> None:
        # The sleeps are short, since Windows delivers no Ctrl-C during a wait on a lock.
        while not self._writer.done():
            time.sleep(_TICK_S)

    def _receive(self, received: MQTTMessage) -> None:
        start, size = bytes(received.payload[:MAX_PAYLOAD_BYTES]), len(received.payload)
        message = Message(received.topic, start, size, bool(received.retain), time.time())
        while not self._stopping:
            with suppress(queue.Full):
                self._waiting.put(message, timeout=_TICK_S)
                return

    def _write(self, archive: Archive) -> None:
        while not (self._stopping and self._waiting.empty()):
            batch = []
            with suppress(queue.Empty):
                batch.append(self._waiting.get(timeout=_TICK_S))
                while len(batch) < _BATCH_MESSAGES:
                    batch.append(self._waiting.get_nowait())
            if batch:
                self._commit(archive, batch)

    def _commit(self, archive: Archive, batch: list[Message]) -> None:
        try:
            receipt = take_in(archive, batch)
        except InputError as error:
            if str(error) != self._last_error:
                _log.error("%s. Stations keep their records and will send them again.", error)
            self._last_error = str(error)
            return
        if self._last_error and receipt.new_records:
            _log.info("Storing records again")
            self._last_error = ""
        self.new_records += receipt.new_records
        self.rejected_messages += receipt.rejected
        for ack_topic, ack in receipt.acks:
            self._client.publish(ack_topic, ack)
