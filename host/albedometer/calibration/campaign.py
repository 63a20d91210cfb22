"""Where a station that has been moved stood while it was compared with a reference."""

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
    """The station with the campaign's `site`, and which of the log's Unix times belong there.

    Raises:
        InputError: The log has records from two sites within the span of the references.
    """
    moves_s = station.logbook.times_s("moved_to")
    stays = np.searchsorted(moves_s, log_s, "right")
    shared = np.zeros(len(log_s), bool)
    for reference in references:
        shared |= (log_s >= reference.time_s.min()) & (log_s <= reference.time_s.max())
    campaign_s = log_s[shared] if shared.any() else log_s
    first, last = np.searchsorted(moves_s, [campaign_s.min(), campaign_s.max()], "right")
    if first != last:
        moved = datetime.fromtimestamp(moves_s[first], UTC)
        raise InputError(
            f"the logbook says that the station was moved at {moved:%Y-%m-%dT%H:%MZ}, and the "
            "logs have records from both sites; choose one with --start or --end"
        )
    site = station.site_at(datetime.fromtimestamp(campaign_s.min(), UTC))
    return station.model_copy(update={"site": site}), stays == first
