"""A simulated LAD campaign on disk, and spoilt pairs as Blum (2020) describes them."""

import numpy as np
import pandas as pd
from click.testing import CliRunner

from albedometer.cli import main
from albedometer.core.spectral import WAVELENGTH_NM

STATION = '[site]\nlatitude = 52.0119\nlongitude = 4.3603\ntimezone = "Europe/Amsterdam"\n'


def run(*words, fails=False):
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert (result.exit_code != 0) == fails, result.output
    return result.output


def spoilt(spectra, share, rng):
    """Spoil a share of the spectra, and return all the spectra and the spoilt rows.

    A third of those are ten times too bright. In the rest, one of the two instruments is shaded.
    """
    rows = rng.choice(len(spectra), round(share * len(spectra)), replace=False)
    shade = rng.uniform(0.2, 0.85, len(rows))
    spectra = spectra.copy()
    spectra[rows] *= np.choose(np.arange(len(rows)) % 3, [10, shade, 1 / shade])[:, None]
    return spectra, rows


def write_reference(path, times, spectra):
    """Write a reference table with every fifth wavelength, which keeps the file small."""
    table = pd.DataFrame(spectra[:, ::5], times.round("s").rename("time_utc"), WAVELENGTH_NM[::5])
    table.to_csv(path, float_format="%.4g")
