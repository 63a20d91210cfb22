"""From the top channels to the incoming spectrum, by either method."""

import numpy as np

from albedometer.core.spectral import WAVELENGTH_NM, Array
from albedometer.sky.allsky import estimate_all_sky
from albedometer.sky.conditions import SkyConditions, SkyEstimate
from albedometer.sky.model import SkyModel, load_sky_model
from albedometer.sky.swarm import Swarm
from albedometer.station.instrument import Instrument


def estimate_sky(
    top: Array,
    instrument: Instrument,
    conditions: SkyConditions,
    *,
    model: SkyModel | None = None,
    swarm: Swarm | None = None,
    intervals: bool = True,
    out: Array | None = None,
) -> SkyEstimate:
    """`top` is (n, channel) in W/m², finite and with light in it. Rows do not affect each other.

    With a `swarm`, rows with the sun up get the spectrum of a fitted clear atmosphere. The others
    keep the default method's, and have NaN for aerosol and ozone. `out` is a float32
    (3, n, wavelength) array to write the spectrum and its interval into.
    """
    top, model = np.asarray(top, float), model or load_sky_model()
    if out is None:
        out = np.empty((3 if intervals else 1, len(top), len(WAVELENGTH_NM)), np.float32)
    estimate = estimate_all_sky(top, instrument, conditions, model, out)
    if swarm is None:
        return estimate
    from albedometer.sky.retrieval import retrieve_clear_skies

    return retrieve_clear_skies(estimate, top, instrument, conditions, model, swarm)
