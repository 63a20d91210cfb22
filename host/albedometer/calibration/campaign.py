"""Which site and which board a station had while it was compared with a reference."""

from collections.abc import Iterable
from datetime import UTC, datetime

import numpy as np

from albedometer.core.errors import InputError
from albedometer.core.spectral import Array
from albedometer.formats.reference import Reference
from albedometer.station.config import Station


def at_campaign_site(
    station: Station, log_s: Array, references: Iterable[Reference]
) -> tuple[Station, Array]:
    """The station with the campaign's `site`, and which of the log's Unix times belong to it.

    Raises:
        InputError: The log has two sites or two boards within the span of the references.
    """
    changes_s = station.logbook.times_s("moved_to", "board_replaced")
    stays = np.searchsorted(changes_s, log_s, "right")
    shared = np.zeros(len(log_s), bool)
    for reference in references:
        shared |= (log_s >= reference.time_s.min()) & (log_s <= reference.time_s.max())
    campaign_s = log_s[shared] if shared.any() else log_s
    first, last = np.searchsorted(changes_s, [campaign_s.min(), campaign_s.max()], "right")
    if first != last:
        moment = datetime.fromtimestamp(changes_s[first], UTC)
        moved = changes_s[first] in station.logbook.times_s("moved_to")
        change, both = ("station was moved", "sites") if moved else ("board was replaced", "boards")
        raise InputError(
            f"the logbook says that the {change} at {moment:%Y-%m-%dT%H:%MZ}, and the "
            f"logs have records from both {both}; choose one with --start or --end"
        )
    site = station.site_at(datetime.fromtimestamp(campaign_s.min(), UTC))
    return station.model_copy(update={"site": site}), stays == first
