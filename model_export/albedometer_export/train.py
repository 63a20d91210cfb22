"""From an instrument to a verified device model, and how well a model does on fresh cases."""

from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from albedometer.core.errors import InputError
from albedometer.core.spectral import band_weights
from albedometer.ground import GroundModel, load_ground_model, sample_grounds
from albedometer.sky import load_sky_model, sample_skies
from albedometer.station.instrument import Instrument
from albedometer_export.cases import Cases, simulate_cases
from albedometer_export.fit import fit_network
from albedometer_export.model import DeviceModel, export_network
from albedometer_export.verify import load_source, run
from albedometer_firmware.albedo import MIN_RATIO

CASES = 40_000
_BLOCK = 5000
_SEED = 0


@dataclass(frozen=True)
class Errors:
    """Absolute errors in albedo, over the cases that the model answers."""

    spectral_rmse: float
    """The mean of each case's RMSE over 320-1100 nm."""
    broadband_mae: float
    silicon_mae: float
    refused: float
    """The share of cases that get a flag instead."""


def sample_cases(
    instrument: Instrument, count: int, seed: int, ground: GroundModel | None = None
) -> Cases:
    """Grounds from the ground model under skies from the sky model, less the few that are black."""
    rng, blocks = np.random.default_rng(seed), []
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        grounds = sample_grounds(size, rng, ground)[1]
        blocks.append(simulate_cases(instrument, sample_skies(size, rng), grounds, rng))
    readings = np.vstack([block.readings for block in blocks])
    lit = (readings > 0).all(axis=1) & (readings[:, 3] >= MIN_RATIO * readings[:, 0])
    albedos = np.vstack([block.albedos for block in blocks])
    spectra = np.vstack([block.spectra for block in blocks], dtype=np.float32)
    return Cases(readings[lit], albedos[lit], spectra[lit])


def train_device_model(
    instrument: Instrument, ground: GroundModel | None = None, count: int = CASES
) -> DeviceModel:
    if len(instrument.channels) != 3:
        raise InputError(
            f"the device has three channels a side, and {instrument.name} has "
            f"{len(instrument.channels)}"
        )
    ground = ground or load_ground_model()
    cases = sample_cases(instrument, count, _SEED, ground)
    provenance = {
        "instrument": instrument.name,
        "gain_sd": instrument.gain_sd,
        "edge_sd_nm": instrument.edge_sd_nm,
        "fitted_on": f"{count} simulated readings of samples from the ground and sky models",
        "ground_model": ground.label,
        "sky_model": load_sky_model().label,
        "seed": _SEED,
        "software": {name: version(name) for name in ("albedometer", "scikit-learn", "m2cgen")},
    }
    return export_network(fit_network(cases, _SEED), instrument, cases.readings, provenance)


def held_out_cases(instrument: Instrument, ground: GroundModel | None = None) -> Cases:
    return sample_cases(instrument, _BLOCK, _SEED + 1, ground)


def measure(model: DeviceModel, cases: Cases) -> Errors:
    """Run the emitted module behind the firmware's guards."""
    results = run(load_source(model.source), cases.readings)
    answered = results[:, 0] == 0
    if not answered.any():
        return Errors(np.nan, np.nan, np.nan, 1.0)
    albedos, shapes = results[answered, 1:6], results[answered, 6:]
    squared = (model.spectrum(albedos, shapes) - cases.spectra[answered]) ** 2
    rmse = np.sqrt(np.average(squared, axis=1, weights=band_weights())).mean()
    broadband, silicon = abs(albedos - cases.albedos[answered]).mean(axis=0)[3:]
    return Errors(float(rmse), broadband, silicon, float(np.mean(~answered)))
