"""Times as a user gives them in an option or an argument."""

from datetime import UTC, datetime

from albedometer.core.errors import InputError

HOUR_S, DAY_S = 3600, 86_400


def given_time(time: str | datetime) -> datetime:
    """From ISO 8601. It has an offset only if it was given one."""
    try:
        return time if isinstance(time, datetime) else datetime.fromisoformat(str(time))
    except ValueError:
        raise InputError(f"{time!r} is not a time like 2025-06-21 or 2025-06-21T12:00Z") from None


def utc_unless_zoned(time: str | datetime) -> datetime:
    moment = given_time(time)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
