"""What can go wrong with a station, and when."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from albedometer.core.errors import InputError

Kind = Literal[
    "power_cut",
    "wifi_outage",
    "broker_outage",
    "silent_broker",
    "slow_dns",
    "tls_memory",
    "time_server_outage",
    "zero_time",
    "clock_loss",
    "stuck_bus",
    "dead_chip",
    "hang",
    "full_disk",
    "flash_error",
    "no_card",
    "overheating",
    "snow",
    "turned_over",
]
Chip = Literal["top_adc", "bottom_adc", "top_temperature", "bottom_temperature", "rtc"]
KINDS: tuple[Kind, ...] = get_args(Kind)
CHIPS: tuple[Chip, ...] = get_args(Chip)

_HOUR_S = 3600.0
_LONGEST_S: dict[Kind, float] = {"power_cut": 120, "clock_loss": 0, "stuck_bus": 5, "hang": 0}
_SHARE_OF_RUN = 0.25
_WRITES_PER_FLUSH = 40


@dataclass(frozen=True)
class Fault:
    """Lasts from `start_s` after the start of the scenario. docs/simulator.md has each kind."""

    kind: Kind
    start_s: float
    duration_s: float = 0.0
    chip: Chip = "bottom_adc"
    """Which one a `dead_chip` is."""
    at_write: int = 0
    """A `power_cut` waits for this write after `start_s`, counted from 1, and tears it."""
    within_s: float | None = None
    """If that write has not come after so long, the power fails all the same."""

    def __post_init__(self) -> None:
        for value, known in ((self.kind, KINDS), (self.chip, CHIPS)):
            if value not in known:
                raise InputError(f"unknown {value!r} in a fault; choose from {', '.join(known)}")
        if not (np.isfinite(self.start_s) and 0 <= self.duration_s < np.inf and self.at_write >= 0):
            raise InputError(f"a {self.kind} needs a finite start and a duration of 0 or more")

    @property
    def end_s(self) -> float:
        return self.start_s + self.duration_s


def random_faults(
    kind: Kind, count: int, days: float, seed: int = 0, longest_s: float | None = None
) -> tuple[Fault, ...]:
    """`count` faults, one in each equal part of the run, lasting up to `longest_s`.

    Half of the power cuts wait a while for a write. A clock is lost during a power cut, as happens
    when its battery is flat.
    """
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    part_s = days * 24 * _HOUR_S / max(count, 1)
    if longest_s is None:
        longest_s = min(_LONGEST_S.get(kind, 12 * _HOUR_S), _SHARE_OF_RUN * part_s)
    faults = []
    for index in range(count):
        duration_s = round(min(longest_s, part_s) * rng.uniform(0.3, 1))
        start_s = round(index * part_s + (part_s - duration_s) * rng.uniform(0.05, 0.7), 3)
        torn = kind == "power_cut" and index % 2 == 1
        at_write = int(rng.integers(1, _WRITES_PER_FLUSH)) if torn else 0
        chip, within_s = CHIPS[rng.integers(len(CHIPS))], part_s / 5 if torn else None
        faults.append(Fault(kind, start_s, duration_s, chip, at_write, within_s))
        if kind == "clock_loss":
            faults.append(Fault("power_cut", start_s - 1, 10))
    return tuple(faults)
