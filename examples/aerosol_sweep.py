"""Repeat the sweep of Bungay (2023, section 2.3.2) over pollution level and aerosol parameters.

    python examples/aerosol_sweep.py [--smarts DIR] [-o sweep.csv]

Each of the 324 combinations gets a swarm fit to one clear-sky record, and is scored by its mean
absolute error over 320-590 nm. The thesis's own spectrum is not public, so ASTM G173 global stands
in for it, with the sun at air mass 1.5. Put your own record and spectrum in `reference`.
"""

import argparse
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
from tqdm import tqdm

import albedometer

SWEEP = {
    "pollution": (1, 2, 3, 4),
    "alpha1": (0.0, 1.3, 2.6),
    "alpha2": (0.0, 1.3, 2.6),
    "single_scattering_albedo": (0.6, 0.8, 1.0),
    "asymmetry": (0.5, 0.7, 0.9),
}
DELFT = albedometer.Site(latitude=52.0119, longitude=4.3603, altitude=1)
AIR_MASS_1_5 = "2022-09-13 11:38Z"


def reference() -> tuple[pd.DataFrame, pd.Series]:
    """One record of a "flat" instrument, and its true spectrum in W/m²/nm."""
    tilted = pvlib.spectrum.get_reference_spectra()["global"]
    spectrum = 0.69 * tilted  # G173 faces the sun; a level plane gets about this much of it.
    bands = {nm: spectrum.loc[nm:1100] for nm in (320, 590, 850)}
    top = {nm: np.trapezoid(band, band.index) for nm, band in bands.items()}
    columns = {f"top_{nm}": value for nm, value in top.items()}
    columns |= {f"bottom_{nm}": 0.15 * value for nm, value in top.items()}
    return pd.DataFrame(columns, pd.DatetimeIndex([AIR_MASS_1_5])), spectrum


def sweep(smarts: Path | None) -> pd.DataFrame:
    readings, spectrum = reference()
    truth = spectrum.loc[320:590]
    rows = []
    for values in tqdm(list(product(*SWEEP.values())), disable=None):
        settings = dict(zip(SWEEP, values, strict=True))
        swarm = albedometer.Swarm(smarts=smarts, **settings)
        result = albedometer.reconstruct(readings, site=DELFT, instrument="flat", method=swarm)
        estimate = np.interp(truth.index, result["wavelength"], result["irradiance"][0])
        error = 100 * np.mean(abs(estimate - truth)) / truth.mean()
        rows.append(settings | {"aod550": result["aod550"].item(), "error_percent": error})
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Sweep the swarm's pollution and aerosol settings."
    )
    parser.add_argument(
        "--smarts", type=Path, help="folder of SMARTS 2.9.5 (default: built-in model)"
    )
    parser.add_argument("-o", "--output", type=Path, help="CSV file for all 324 rows")
    options = parser.parse_args()
    table = sweep(options.smarts)
    if options.output:
        table.to_csv(options.output, index=False)
    print("Mean absolute error over 320-590 nm, in percent, averaged over the other settings:")
    for name in SWEEP:
        means = table.groupby(name)["error_percent"].mean()
        print(
            f"{name:>25}", *(f"{value:g}: {error:.2f}" for value, error in means.items()), sep="   "
        )


if __name__ == "__main__":
    main()
