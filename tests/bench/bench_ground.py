"""Effective albedo against the plain ratio, and the bias of broadband albedo, by source left out.

The ground model is refitted without each training source, which takes about three minutes.
Readings are simulated from the measured spectra, except in the last table, which is from TARTES.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import tartes

from albedometer.core.spectral import Array, band_weights, g173_on_grid
from albedometer.formats.ground_library import read_library
from albedometer.ground import SURFACE_TYPES, GroundModel, estimate_ground
from albedometer.ground.broadband import reference_weights
from albedometer.ground.grid import GROUND_NM, ends_held, smooth_variations, to_output_grid
from albedometer.ground.observation import read_units
from albedometer.ground.training.library import Library
from albedometer.ground.training.train import fit_ground
from albedometer.pipeline.derived.pv import built_in_responses
from albedometer.sky import SkyConditions, estimate_sky
from albedometer.sky.training.spectra import read_sources
from albedometer.station.instrument import get_instrument

TRAIN = Path(__file__).parents[3] / "shared/data/train"
SEEDS, ROWS_PER_SOURCE = 3, 300
CELLS = built_in_responses()
RESPONSES = np.array(list(CELLS.values()))
CASES = {
    "silicon": {},
    "silicon, hinted as grass": {"hint": "grass"},
    "silicon, tinted by 30 %": {"tint_sd": 0.3},
    "silicon, gains off by 2 %": {"gain_sd": 0.02},
    "flat": {"instrument_name": "flat"},
}
Folds = list[tuple[GroundModel, Library]]


def filled(library: Library) -> Array:
    return np.array([ends_held(spectrum) for spectrum in library.spectra])


def effective_errors(
    model: GroundModel,
    grounds: Array,
    skies: Array,
    rng: np.random.Generator,
    instrument_name: str = "silicon",
    hint: str | None = None,
    tint_sd: float = 0.0,
    gain_sd: float = 0.0,
) -> pd.DataFrame:
    """The absolute errors of random grounds under random skies, and whether c-Si's is covered."""
    instrument, n = get_instrument(instrument_name), ROWS_PER_SOURCE
    tint = np.exp(tint_sd * rng.normal(size=(n, len(smooth_variations()))) @ smooth_variations())
    albedo = np.clip(rng.choice(grounds, n) * tint, 0, 1) @ to_output_grid()
    sky = rng.choice(skies, n)
    top, bottom = (read_units(instrument, light, rng) for light in (sky, sky * albedo))
    bottom *= rng.normal(1, gain_sd, bottom.shape)
    estimated_sky = estimate_sky(top, instrument, SkyConditions(np.full(n, np.nan)))
    ground = estimate_ground(
        top,
        bottom,
        estimated_sky.irradiance,
        instrument,
        hint=hint,
        model=model,
        gain_sd=np.full(top.shape, gain_sd),
        responses=RESPONSES,
    )
    weights = (RESPONSES * band_weights()).T
    truth, from_spectrum = ((sky * a) @ weights / (sky @ weights) for a in (albedo, ground.albedo))
    covered = (ground.effective_albedo_low <= truth) & (truth <= ground.effective_albedo_high)
    csi = list(CELLS).index("csi")
    return pd.DataFrame(abs(ground.effective_albedo - truth), columns=list(CELLS)).assign(
        plain_ratio=abs(bottom[:, 0] / top[:, 0] - truth[:, csi]),
        csi_of_spectrum=abs(from_spectrum - truth)[:, csi],
        csi_covered=covered[:, csi],
        all_covered=covered.mean(1),
    )


def effective_table(folds: Folds, skies: Array) -> pd.DataFrame:
    rows = {}
    grounds = [(model, filled(library)) for model, library in folds]
    for case, settings in CASES.items():
        for seed in range(SEEDS):
            rng = np.random.default_rng(seed)
            errors = pd.concat(effective_errors(*fold, skies, rng, **settings) for fold in grounds)
            covered = errors.filter(like="covered")
            percentiles = errors.drop(columns=covered.columns).quantile(0.95)
            rows[case, seed] = pd.concat([percentiles, covered.mean()])
    return pd.DataFrame(rows).T


def broadband_errors(grounds: Array, model: GroundModel | None, hint: str | None = None) -> Array:
    """Estimate less truth under ASTM G173, from exact readings of `silicon`."""
    silicon, sky = get_instrument("silicon"), np.tile(g173_on_grid(), (len(grounds), 1))
    top, bottom = silicon.read(sky), silicon.read(sky * (grounds @ to_output_grid()))
    estimate = estimate_ground(top, bottom, sky, silicon, hint=hint, model=model, spectra=False)
    return estimate.broadband_albedo - grounds @ reference_weights()


def broadband_biases(folds: Folds) -> Iterator[dict[str, object]]:
    for model, library in folds:
        library = library[np.isfinite(library.spectra[:, GROUND_NM > 2000]).any(1)]
        for surface in ("green_vegetation", "dry_vegetation", "snow", "ice"):
            if members := library[library.surface == SURFACE_TYPES.index(surface)]:
                grounds = filled(members)
                yield {
                    "class": surface,
                    "source": members.source[0],
                    "spectra": len(members),
                    "left_out": broadband_errors(grounds, model).mean(),
                    "left_out_hinted": broadband_errors(grounds, model, surface).mean(),
                    "shipped": broadband_errors(grounds, None).mean(),
                }


def layered_snow_biases() -> pd.DataFrame:
    """For deep snow in diffuse light, whose top 3 mm have grains of another size."""
    wavelength_m, areas = np.clip(GROUND_NM, 300, 2500) * 1e-9, (5, 10, 20, 40)
    biases = {}
    for name, factor in {"twice as coarse": 0.5, "the same": 1.0, "twice as fine": 2.0}.items():
        grounds = [
            tartes.albedo(wavelength_m, np.array([factor * area, area]), [200, 350], [0.003, 2])
            for area in areas
        ]
        biases[name] = broadband_errors(np.array(grounds), None)
    return pd.DataFrame(biases, index=pd.Index(areas, name="m²/kg"))


def report(folds: Folds, train: Path) -> None:
    (granada,) = read_sources([train / "sky/granada.csv.gz"])
    tables = {
        "Effective albedo: the error's 95th percentile, and coverage, by case and seed": (
            effective_table(folds, granada.on_grid())
        ),
        "Bias of broadband albedo": pd.DataFrame(broadband_biases(folds)),
        "Bias of broadband albedo over layered snow": layered_snow_biases(),
    }
    for title, table in tables.items():
        print(title, table.round(4).to_string(), sep="\n")


def main(train: Path) -> None:
    if not train.is_dir():
        print(f"Skipped: {train} is absent.")
        return
    library = read_library([train / "ground"])
    left_out = [library.source == source for source in np.unique(library.source)]
    report(
        [(fit_ground(library[~rows], from_scratch=True), library[rows]) for rows in left_out], train
    )


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else TRAIN)
