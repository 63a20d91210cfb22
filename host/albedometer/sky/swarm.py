"""The particle swarm: its settings, and the search itself."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from albedometer.core.errors import InputError
from albedometer.core.spectral import Array

SMARTS_VARIABLE = "ALBEDOMETER_SMARTS"

# The constriction coefficients of Clerc and Kennedy (2002).
_INERTIA, _ATTRACTION = 0.7298, 1.4962
_STARTING_SPREAD = 1.5
_LIMITS = {
    "alpha1": (0, 2.6),
    "alpha2": (0, 2.6),
    "single_scattering_albedo": (0.6, 1),
    "asymmetry": (0.5, 0.9),
}
_WHOLE_LIMITS = {
    "seed": (0, 2**63),
    "pollution": (1, 4),
    "particles": (4, 1000),
    "iterations": (1, 1000),
    "workers": (1, 256),
}


def _configured_smarts() -> str | None:
    return os.environ.get(SMARTS_VARIABLE) or None


@dataclass(frozen=True, kw_only=True)
class Swarm:
    """Settings for fitting a clear atmosphere to each record."""

    seed: int = 0
    smarts: Path | str | None = field(default_factory=_configured_smarts)
    """The folder of SMARTS 2.9.5, by default from ALBEDOMETER_SMARTS. None: the built-in model."""
    pollution: int = 1
    """SMARTS's ILOAD: 1 pristine, 2 light, 3 moderate, 4 severe."""
    alpha1: float = 1.0
    """Ångström exponent below 500 nm."""
    alpha2: float = 1.3
    """Ångström exponent above 500 nm."""
    single_scattering_albedo: float = 0.94
    asymmetry: float = 0.67
    particles: int = 16
    iterations: int = 24
    workers: int = field(default_factory=lambda: min(os.cpu_count() or 1, 16))
    """SMARTS processes at a time."""

    def __post_init__(self) -> None:
        for name, (low, high) in (_LIMITS | _WHOLE_LIMITS).items():
            value = getattr(self, name)
            if name in _WHOLE_LIMITS and not isinstance(value, int | np.integer):
                raise InputError(f"{name} must be a whole number, not {value!r}")
            if not low <= value <= high:
                raise InputError(f"{name} must lie between {low} and {high}, not {value}")
        if self.smarts is not None:
            from albedometer.sky.smarts import find_program

            find_program(Path(self.smarts).expanduser())


def minimise(cost: Callable[[Array], Array], low: Array, high: Array, swarm: Swarm) -> Array:
    """The best place found between `low` and `high`, starting from a cloud around zero.

    `cost` takes (particle, dimension). Every call draws the same random numbers.
    """
    rng = np.random.default_rng(swarm.seed)
    place = np.clip(rng.normal(0, _STARTING_SPREAD, (swarm.particles, len(low))), low, high)
    velocity = np.zeros_like(place)
    best, lowest = place.copy(), cost(place)
    for _ in range(swarm.iterations):
        own, social = _ATTRACTION * rng.random((2, *place.shape))
        leader = best[lowest.argmin()]
        velocity = _INERTIA * velocity + own * (best - place) + social * (leader - place)
        moved = np.clip(place + velocity, low, high)
        velocity, place = moved - place, moved
        costs = cost(place)
        better = costs < lowest
        best[better], lowest[better] = place[better], costs[better]
    return best[lowest.argmin()]
