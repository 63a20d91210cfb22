"""A simulated calibration campaign: wrong gains, an inversion and a spectroradiometer."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from albedometer.core.atomic import replacing
from albedometer.core.errors import InputError
from albedometer_sim.faults import Fault
from albedometer_sim.light import Truth, pieces
from albedometer_sim.scenario import Scenario

GAINS = (1.08, 0.93, 1.04, 0.95, 1.06, 0.91)

_HOUR_S, _DAY_S = 3600, 86_400
_INVERSION_S = _HOUR_S
_UPRIGHT_S = _HOUR_S  # on each side of the inversion
_REFERENCE_NM = np.arange(320, 1101, 2)
_REFERENCE_NOISE = 0.003


def as_campaign(scenario: Scenario) -> Scenario:
    """The scenario with `GAINS`, and inverted for an hour around the first noon that fits."""
    noon_utc_s = _DAY_S * (0.5 - scenario.station.site.longitude / 360)
    margin_s = _INVERSION_S / 2 + _UPRIGHT_S
    noon_s = margin_s + (noon_utc_s - scenario.start.timestamp() - margin_s) % _DAY_S
    if noon_s + margin_s > scenario.days * _DAY_S:
        first, last = (
            scenario.start + timedelta(seconds=noon_s + offset_s)
            for offset_s in (-margin_s, margin_s)
        )
        hours = f"{first:%H:%M} to {last:%H:%M %Z}"
        raise InputError(f"a campaign must include the hours around noon, here {hours}")
    inversion = Fault("turned_over", round(noon_s - _INVERSION_S / 2), _INVERSION_S)
    optics = replace(scenario.optics, gains=GAINS)
    return replace(scenario, optics=optics, faults=(*scenario.faults, inversion))


def write_reference(scenario: Scenario, path: Path) -> None:
    """The global spectrum of each minute of daylight, as a plain table in W/m²/nm."""
    truth, rng = Truth(scenario), np.random.default_rng(scenario.seed)
    first = scenario.start + timedelta(seconds=30)  # the middle of a one-minute record
    minutes = pd.date_range(first, scenario.end, freq="min", name="time")
    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        for index, times in enumerate(pieces(minutes)):
            light = truth.light(times)
            spectra = (light.direct + light.diffuse) @ light.onto(_REFERENCE_NM.astype(float))
            spectra *= 1 + _REFERENCE_NOISE * rng.standard_normal((len(times), 1))
            table = pd.DataFrame(spectra.round(5), times, _REFERENCE_NM)
            table[light.zenith_deg < 90].to_csv(file, header=index == 0)
