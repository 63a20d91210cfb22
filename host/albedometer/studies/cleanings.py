"""The soiling that a result holds for the time just before each cleaning."""

import numpy as np

from albedometer.core.variables import Z_95
from albedometer.formats.results.reading import Records
from albedometer.station.logbook import Entry, Logbook


class Cleanings:
    def __init__(self, logbook: Logbook) -> None:
        self._times_s = logbook.times_s("cleaned")
        self._latest: dict[float, tuple[float, float, float]] = {}
        """For each cleaning, the time, soiling and uncertainty of the last record before it."""

    def wants(self, name: str) -> bool:
        return name in ("soiling", "soiling_sd")

    def add(self, piece: Records) -> None:
        if not piece.columns.keys() >= {"soiling", "soiling_sd"}:
            return
        time_s = piece.time_ms / 1000
        loss, loss_sd = piece.columns["soiling"], piece.columns["soiling_sd"]
        following = np.searchsorted(self._times_s, time_s, "right")
        for number in np.unique(following[following < len(self._times_s)]):
            row, cleaned_s = (
                np.where(following == number, time_s, -np.inf).argmax(),
                self._times_s[number],
            )
            latest = time_s[row], loss[row], loss_sd[row]
            self._latest[cleaned_s] = max(latest, self._latest.get(cleaned_s, latest))

    def in_words(self, cleaning: Entry, is_corrected: bool) -> str:
        _, loss, loss_sd = self._latest.get(cleaning.start.timestamp(), (np.nan,) * 3)
        if np.isnan(loss):
            return "The soiling before it could not be estimated."
        if loss == 0:
            return "There was no measurable soiling before it."
        handling = (
            "are corrected for it"
            if is_corrected
            else "are not corrected, but their intervals allow for it"
        )
        return (
            f"Dirt had taken {loss:.1%} ± {Z_95 * loss_sd:.1%} of the light. The values {handling}."
        )
