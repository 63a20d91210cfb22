"""Simulated grounds, for the classes in which measured libraries are thin."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import expit

from albedometer.core.errors import AlbedometerError
from albedometer.core.spectral import Array
from albedometer.core.surfaces import surface_index
from albedometer.ground.grid import GROUND_NM, onto_grid
from albedometer.ground.training.library import Library

try:
    import prosail
    import tartes
    from tartes.impurities import HULIS, SootSNICAR3
except ImportError as error:
    raise AlbedometerError(
        "simulating grounds needs more packages: pip install 'albedometer[train]'"
    ) from error

Rng = np.random.Generator
_PROSAIL_NM = np.arange(400.0, 2501.0)
_NM = np.clip(GROUND_NM, 300, 2500)
_SPECTRA_PER_MODEL = 300
_BINDER_BANDS = (
    (1195, 30, 0.1),
    (1410, 45, 0.13),
    (1720, 50, 0.35),
    (1920, 50, 0.15),
    (2350, 150, 0.9),
)
"""Centre and width in nm, and optical depth, of a polymer's C-H and O-H overtones."""


@cache
def simulated_library() -> Library:
    """Seeded spectra from PROSAIL, TARTES and the rough models of water and coatings below."""
    rng = np.random.default_rng(0)
    models: list[tuple[str, str, Callable[[Rng], Array]]] = [
        ("PROSAIL canopy", "green_vegetation", _green_canopy),
        ("PROSPECT leaf", "green_vegetation", _green_leaf),
        ("PROSAIL dry canopy", "dry_vegetation", _dry_canopy),
        ("TARTES snow", "snow", _snow),
        ("TARTES bare ice", "ice", _bare_ice),
        ("TARTES melt pond", "ice", _melt_pond),
        ("open water", "water", _open_water),
        ("PROSAIL soil", "soil", _moist_soil),
        ("white coating", "white_roof", _white_roof),
        ("tinted coating", "roof_paint", _tinted_coating),
    ]
    return Library.joined(
        Library.of(
            f"simulated: {source}",
            [surface_index(surface)] * _SPECTRA_PER_MODEL,
            [draw(rng) for _ in range(_SPECTRA_PER_MODEL)],
        )
        for source, surface, draw in models
    )


def _log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _green_pigments(rng: Rng) -> dict[str, float]:
    """PROSPECT-D's inputs: layers, pigments in µg/cm², water in cm and dry matter in g/cm²."""
    chlorophyll = rng.triangular(8, 40, 80)
    return {
        "n": rng.uniform(1.2, 2.2),
        "cab": chlorophyll,
        "car": chlorophyll * rng.uniform(0.15, 0.3),
        "ant": rng.exponential(1.0),
        "cbrown": rng.exponential(0.2),
        # Stems hold water too. With less, plants are brighter beyond 1100 nm than measured ones.
        "cw": _log_uniform(rng, 0.01, 0.06),
        "cm": _log_uniform(rng, 0.002, 0.015),
    }


def _canopy(rng: Rng, leaves: dict[str, float], leaf_area_index: float) -> Array:
    reflectance = prosail.run_prosail(
        **leaves,  # pyright: ignore[reportArgumentType]
        lai=leaf_area_index,
        lidfa=rng.uniform(30, 75),
        hspot=0.05,
        tts=rng.uniform(15, 70),
        tto=0.0,
        psi=0.0,
        prospect_version="D",
        factor=rng.choice(["SDR", "DHR", "BHR"]),
        rsoil=rng.uniform(0.3, 1.1),
        psoil=rng.uniform(),
    )
    return onto_grid(_PROSAIL_NM, np.asarray(reflectance))


def _green_canopy(rng: Rng) -> Array:
    return _canopy(rng, _green_pigments(rng), _log_uniform(rng, 0.8, 7))


def _green_leaf(rng: Rng) -> Array:
    _, reflectance, _ = prosail.run_prospect(**_green_pigments(rng))  # pyright: ignore[reportArgumentType]
    wax = rng.exponential(0.015)  # Wax and hairs add a grey sheen that PROSPECT lacks.
    return onto_grid(_PROSAIL_NM, wax + (1 - wax) * reflectance)


def _dry_canopy(rng: Rng) -> Array:
    leaves = {
        "n": rng.uniform(1.5, 3),
        "cab": rng.exponential(2),
        "car": rng.uniform(0.5, 5),
        "cbrown": rng.uniform(0.2, 1.8),
        "cw": _log_uniform(rng, 0.0003, 0.004),
        "cm": _log_uniform(rng, 0.003, 0.02),
    }
    return _canopy(rng, leaves, _log_uniform(rng, 0.7, 5))


def _layers(
    rng: Rng, ssa: list[float], density: list[float], thickness_m: list[float], soot: float
) -> Array:
    """Layers of snow or ice on a dark base. `ssa` is in m²/kg, and `soot` in kg/kg."""
    organic = rng.random() < 0.4
    return np.asarray(
        tartes.albedo(
            _NM * 1e-9,
            np.array(ssa),
            np.array(density),
            np.array(thickness_m),
            impurities=soot * (20 if organic else 1),
            impurities_type=HULIS if organic else SootSNICAR3,
            soilalbedo=0.05,
            dir_frac=rng.uniform(),
            sza=rng.uniform(30, 75),
        )
    )


def _snow(rng: Rng) -> Array:
    ssa = _log_uniform(rng, 3, 90)
    thickness_m = [0.02, _log_uniform(rng, 0.05, 3)]
    soot = _log_uniform(rng, 1e-9, 3e-7)
    return _layers(rng, [ssa, ssa * rng.uniform(0.4, 1)], [200, 350], thickness_m, soot)


def _bare_ice(rng: Rng) -> Array:
    """A crumbling white crust on bubbly ice, as on sea ice and glaciers in summer."""
    ssa = [_log_uniform(rng, 0.8, 6), _log_uniform(rng, 0.05, 0.6)]
    thickness_m = [_log_uniform(rng, 0.005, 0.15), rng.uniform(0.7, 3)]
    return _layers(rng, ssa, [420, 880], thickness_m, _log_uniform(rng, 1e-9, 1e-7))


def _water_absorption_per_m() -> Array:
    return 100 * np.interp(_NM, _PROSAIL_NM, prosail.spectral_lib.prospectd.kw)


def _under_water_surface(rng: Rng, below: Array) -> Array:
    """Add the surface's own reflection, and the light it turns back down."""
    specular, internal_reflectance = rng.uniform(0.03, 0.09), 0.48
    return specular + (1 - specular) * (1 - internal_reflectance) * below / (
        1 - internal_reflectance * below
    )


def _melt_pond(rng: Rng) -> Array:
    ssa, thickness_m = _log_uniform(rng, 0.05, 0.8), rng.uniform(0.4, 2.5)
    floor = _layers(rng, [ssa], [880], [thickness_m], _log_uniform(rng, 1e-9, 5e-8))
    path_m = 2.4 * _log_uniform(rng, 0.01, 0.5)
    return _under_water_surface(rng, floor * np.exp(-_water_absorption_per_m() * path_m))


def _open_water(rng: Rng) -> Array:
    backscatter = _log_uniform(rng, 0.002, 0.5) * (550 / _NM) ** rng.uniform(0.3, 1.5)
    yellow_matter = (_log_uniform(rng, 0.02, 2) + 3 * backscatter) * np.exp(-0.014 * (_NM - 440))
    absorption = _water_absorption_per_m() + yellow_matter
    return _under_water_surface(rng, 0.33 * backscatter / (absorption + backscatter))


def _moist_soil(rng: Rng) -> Array:
    """Between PROSAIL's dry and wet soil. Libraries hold dried samples, and fields do not."""
    dry, wet = prosail.spectral_lib.soil
    reflectance = dry + rng.uniform(0.3, 1) * (wet - dry)
    return onto_grid(_PROSAIL_NM, rng.uniform(0.7, 1.3) * reflectance)


def _titanium_white(rng: Rng) -> Array:
    """A sketch of white pigment in a polymer: an edge near 400 nm, and the binder's bands."""
    edge = expit((_NM - rng.uniform(385, 410)) / rng.uniform(6, 12))
    thinning = np.exp(-rng.uniform(0.03, 0.4) * np.maximum(_NM - 550, 0) / 1000)
    binder = sum(depth * np.exp(-(((_NM - nm) / width) ** 2)) for nm, width, depth in _BINDER_BANDS)
    plateau = rng.uniform(0.72, 0.93) * thinning * np.exp(-rng.uniform(0.4, 1.5) * binder)
    return 0.08 + (plateau - 0.08) * edge


def _white_roof(rng: Rng) -> Array:
    soiling = _log_uniform(rng, 0.01, 0.4) * (550 / _NM) ** rng.uniform(0.5, 2)
    return _titanium_white(rng) * np.exp(-soiling)


def _tinted_coating(rng: Rng) -> Array:
    """White with carbon black and perhaps an iron oxide, mixed by Kubelka-Munk theory."""
    white = _titanium_white(rng)
    black = _log_uniform(rng, 0.03, 8) * (_NM / 550) ** rng.uniform(-0.2, 0.5)
    oxide = expit((rng.uniform(490, 590) - _NM) / 22) + 0.06 * np.exp(-(((_NM - 890) / 130) ** 2))
    oxide *= _log_uniform(rng, 0.1, 10) * (rng.random() < 0.4)
    absorption = (1 - white) ** 2 / (2 * white) + black + oxide
    return 0.04 + 0.96 * (1 + absorption - np.sqrt(absorption * (absorption + 2)))
