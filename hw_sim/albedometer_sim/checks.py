"""Checks of the values that a user gives the simulator."""

import math
from numbers import Integral, Real

from albedometer.core.errors import InputError


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> None:
    """Raise InputError unless `value` is a finite number from `low` to `high`."""
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not low <= float(value) <= high:
        limits = f"{low:g} or more" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {limits}, not {value}")


def check_whole_number(name: str, value: object, low: int = 0) -> None:
    """Raise InputError unless `value` is an integer of at least `low`."""
    if not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < low:
        limit = f"be at least {low}" if low else "not be negative"
        raise InputError(f"{name} must {limit}, not {value}")


def check_type(name: str, value: object, expected: type | tuple[type, ...], wording: str) -> None:
    """Raise InputError unless `value` has the `expected` type, which `wording` names."""
    if not isinstance(value, expected):
        raise InputError(f"{name} must be {wording}, not {type(value).__name__}")
