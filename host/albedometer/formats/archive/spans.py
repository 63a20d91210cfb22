"""Where blocks lie in their log and in time."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from albedometer_firmware import record as codec
from albedometer_firmware.flags import CLOCK_UNSET

_HEADER = struct.Struct(codec.HEADER_FORMAT)


@dataclass
class Span:
    """Records of one log that follow each other without a break in sequence or in time."""

    log_id: int
    first: int
    next: int
    start_s: int | None
    """Unix time; None, like `end_s`, if the clock was unset."""
    end_s: int | None
    blocks: list[tuple[int, int, bytes]] = field(default_factory=list)
    """(first, next, bytes) of each."""


def spans_of(blocks: Iterable[bytes], most_blocks: int = 1000) -> Iterator[Span]:
    span = None
    for block in blocks:
        _, _, count, log_id, first, _, _, time_s, interval_s, clock = _HEADER.unpack_from(block)[
            :10
        ]
        start_s = None if clock == CLOCK_UNSET else time_s
        if (
            span is None
            or (span.log_id, span.next, span.end_s) != (log_id, first, start_s)
            or len(span.blocks) == most_blocks
        ):
            if span:
                yield span
            span = Span(log_id, first, first, start_s, start_s)
        span.next = first + count
        span.end_s = None if start_s is None else start_s + count * interval_s
        span.blocks.append((first, span.next, block))
    if span:
        yield span


def merged(ranges: Iterable[range]) -> list[range]:
    """The same numbers in ascending ranges that neither touch nor overlap."""
    result: list[range] = []
    for own in sorted(ranges, key=lambda own: own.start):
        if result and own.start <= result[-1].stop:
            result[-1] = range(result[-1].start, max(result[-1].stop, own.stop))
        else:
            result.append(own)
    return result
