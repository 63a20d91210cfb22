"""Every output variable's name, unit, limits and meaning. Writers, app and docs draw on this."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from albedometer.core.spectral import BANDS_NM

BANDS = tuple(f"{start}_{stop}" for start, stop in BANDS_NM)
DEVICE_ALBEDOS = (
    *(f"device_albedo_{band}" for band in BANDS),
    "device_broadband_albedo",
    "device_effective_albedo_csi",
)
IDENTITY = ("log_id", "sequence", "firmware_id", "calibration_id", "model_id")
SCALE_UNCERTAINTY = "uncertainty_scale"
NO_SURFACE = 255
BOUNDS = {"_low": "lower", "_high": "upper"}
Z_95 = 1.96
"""Standard deviations from a value to either end of its interval."""
ENDS = ("", *BOUNDS)
"""Of the names of a value and its interval."""

Limits = tuple[float | None, float | None]
_ANY: Limits = (None, None)
_POSITIVE: Limits = (0, None)
_FRACTION: Limits = (0, 1)


@dataclass(frozen=True)
class Variable:
    name: str
    """`<cell>`, `<band>` and `<channel>` stand for each of their kind."""
    units: str
    """As UDUNITS spells it; "1" is a pure number."""
    meaning: str
    limits: Limits = _ANY
    has_interval: bool = False
    """Whether `<name>_low` and `<name>_high` give a 95 % interval."""
    dtype: str = "float32"
    standard_name: str | None = None
    """In the CF table."""

    @property
    def is_float(self) -> bool:
        return self.dtype.startswith("float")


_PER_NM, _W_M2 = "W m-2 nm-1", "W m-2"

SPECTRA = (
    Variable(
        "irradiance",
        _PER_NM,
        "Incoming spectral irradiance",
        _POSITIVE,
        True,
        standard_name="surface_downwelling_radiative_flux_per_unit_wavelength_in_air",
    ),
    Variable("albedo", "1", "Spectral albedo", _FRACTION, True),
    Variable(
        "reflected_irradiance",
        _PER_NM,
        "Reflected spectral irradiance",
        _POSITIVE,
        True,
        standard_name="surface_upwelling_radiative_flux_per_unit_wavelength_in_air",
    ),
)

LAD = (
    Variable("poa_irradiance_<side>", _PER_NM, "Spectral irradiance on the <side>", _POSITIVE),
    Variable("poa_320_1100_<side>", _W_M2, "Irradiance on the <side>, 320-1100 nm", _POSITIVE),
    Variable(
        "poa_global_<side>", _W_M2, "Irradiance on the <side>, 280-4000 nm, inferred", _POSITIVE
    ),
    Variable("poa_diffuse_fraction_<side>", "1", "Diffuse share on the <side>", _FRACTION),
    Variable("poa_mismatch_front_<cell>", "1", "Mismatch of a <cell> cell on the front", _POSITIVE),
    Variable("poa_mismatch_rear_<cell>", "1", "Mismatch of a <cell> cell on the rear", _POSITIVE),
    Variable("counts_<channel>", "1", "Counts of face and channel <channel>", _POSITIVE),
    Variable("temperature_<face>", "degC", "Temperature of face <face>"),
)
"""From `albedometer lad` alone. The front and the rear are those of the chosen plane."""

WEATHER = (
    Variable("temp_air", "degC", "Air temperature", (-90, 60), standard_name="air_temperature"),
    Variable(
        "relative_humidity", "%", "Relative humidity", (0, 110), standard_name="relative_humidity"
    ),
    Variable(
        "pressure", "Pa", "Air pressure", (30_000, 110_000), standard_name="surface_air_pressure"
    ),
    Variable("cloud_okta", "1", "Cloud cover in eighths; 9 is an obscured sky", (0, 9)),
)

SCALARS = (
    Variable("top_<channel>", _W_M2, "Calibrated reading of top channel <channel>"),
    Variable("bottom_<channel>", _W_M2, "Calibrated reading of bottom channel <channel>"),
    Variable(
        "ghi",
        _W_M2,
        "Global horizontal irradiance, 280-4000 nm, inferred",
        _POSITIVE,
        True,
        standard_name="surface_downwelling_shortwave_flux_in_air",
    ),
    Variable(
        "broadband_albedo",
        "1",
        "Albedo over 280-4000 nm, inferred",
        _FRACTION,
        True,
        standard_name="surface_albedo",
    ),
    Variable(
        "broadband_albedo_unshaded",
        "1",
        "Broadband albedo without the housing's shadow, inferred",
        _FRACTION,
    ),
    Variable(
        "solar_reflectance",
        "1",
        "Albedo over 280-4000 nm under a clear overhead sun, inferred",
        _FRACTION,
        True,
    ),
    Variable("albedo_<band>", "1", "Albedo over <band> nm", _FRACTION),
    Variable("irradiance_<band>", _W_M2, "Incoming irradiance over <band> nm", _POSITIVE),
    Variable("effective_albedo_<cell>", "1", "Albedo as a <cell> cell sees it", _FRACTION, True),
    Variable(
        "mismatch_front_<cell>",
        "1",
        "Spectral mismatch of the incoming light for a <cell> cell",
        _POSITIVE,
    ),
    Variable(
        "mismatch_rear_<cell>",
        "1",
        "Spectral mismatch of the reflected light for a <cell> cell",
        _POSITIVE,
    ),
    Variable("surface_type", "1", "Likeliest kind of ground, model-labelled", dtype="uint8"),
    Variable("surface_probability", "1", "Probability of that kind", _FRACTION),
    Variable(
        "sky_class",
        "1",
        "Sky class of Bungay (2023), estimated unless given",
        (0, 5),
        dtype="uint8",
    ),
    Variable("clear_sky_index", "1", "Irradiance over that of a clear sky", _POSITIVE),
    Variable("diffuse_fraction", "1", "Diffuse over global irradiance, inferred", _FRACTION),
    Variable("average_photon_energy", "eV", "Average photon energy over 350-1050 nm", _POSITIVE),
    Variable("precipitable_water", "cm", "Precipitable water", (0, 12)),
    Variable(
        "precipitable_water_sd", "cm", "Standard uncertainty of precipitable_water", _POSITIVE
    ),
    Variable("aod550", "1", "Aerosol optical depth at 550 nm, from the swarm", _POSITIVE),
    Variable("aod550_sd", "1", "Standard uncertainty of aod550", _POSITIVE),
    Variable("ozone", "cm", "Ozone column in atm-cm, from the swarm", _POSITIVE),
    Variable("ozone_sd", "cm", "Standard uncertainty of ozone", _POSITIVE),
    Variable(
        "solar_zenith",
        "degree",
        "Apparent solar zenith angle",
        (0, 180),
        standard_name="solar_zenith_angle",
    ),
    Variable(
        "solar_azimuth",
        "degree",
        "Solar azimuth, east of north",
        (0, 360),
        standard_name="solar_azimuth_angle",
    ),
    Variable("airmass", "1", "Relative air mass of Kasten and Young, from `predict`", _POSITIVE),
    Variable(
        "clearness_index", "1", "GHI over its extraterrestrial value, from `predict`", _POSITIVE
    ),
    Variable(
        "spectrum_cluster",
        "1",
        "Spectral shape from `predict`, reddest first; 0 is none",
        (0, 3),
        dtype="uint8",
    ),
    Variable("wind_speed", "m s-1", "Wind speed", (0, 120), standard_name="wind_speed"),
    *WEATHER,
    Variable("temperature_top", "degC", "Temperature of the top sensors"),
    Variable("temperature_bottom", "degC", "Temperature of the bottom sensors"),
    Variable("interval", "s", "Time that the record covers", _POSITIVE),
    Variable(
        "variability", "1", "Standard deviation over mean of the light within the record", _POSITIVE
    ),
    Variable("device_albedo_<band>", "1", "The device's own albedo over <band> nm", _FRACTION),
    Variable("device_broadband_albedo", "1", "The device's own broadband albedo", _FRACTION),
    Variable("device_effective_albedo_csi", "1", "The device's own c-Si albedo", _FRACTION),
    Variable("log_id", "1", "Names the log; 0 for a TU Delft file", dtype="uint32"),
    Variable("sequence", "1", "Number of the record in its log", dtype="uint32"),
    Variable("firmware_id", "1", "Names the firmware that logged the record", dtype="uint16"),
    Variable(
        "calibration_id", "1", "Names the calibration that the device applied", dtype="uint16"
    ),
    Variable("model_id", "1", "Names the model that the device ran", dtype="uint16"),
    Variable("flags", "1", "Quality flags", dtype="uint32", standard_name="quality_flag"),
)

CARRIED = frozenset(
    {
        *(variable.name for variable in WEATHER),
        *DEVICE_ALBEDOS,
        *IDENTITY,
        *("precipitable_water", "sky_class", "temperature_top", "temperature_bottom"),
        *("interval", "variability", "flags"),
    }
)
"""Optional columns of a table of readings. They are used where they help, and reach the result."""

_TABLE = (*SPECTRA, *LAD, *SCALARS)
_PLACEHOLDERS = {"<channel>": r"\w+", "<band>": r"\d+_\d+", "<cell>": r"\w+?"}
_PLACEHOLDERS |= {"<side>": "front|rear", "<face>": "[a-l]"}


def uncertainty_column(channel_column: str) -> str:
    return f"uncertainty_{channel_column}"


@cache
def _lookup(name: str) -> tuple[int, Variable] | None:
    for position, variable in enumerate(_TABLE):
        placeholder = next((key for key in _PLACEHOLDERS if key in variable.name), "<none>")
        pattern = variable.name.replace(placeholder, f"(?P<each>{_PLACEHOLDERS.get(placeholder)})")
        bound = "(?P<bound>_low|_high)?" if variable.has_interval else ""
        if match := re.fullmatch(pattern + bound, name):
            parts = match.groupdict()
            meaning = variable.meaning.replace(placeholder, parts.get("each", "").replace("_", "-"))
            if not parts.get("bound"):
                return position, replace(variable, name=name, meaning=meaning)
            meaning += f": {BOUNDS[parts['bound']]} end of the 95 % interval"
            return position, Variable(name, variable.units, meaning, variable.limits)
    return None


def describe(name: str) -> Variable | None:
    """The table's entry for a name such as `effective_albedo_cdte_low`, if it has one."""
    found = _lookup(name)
    return found and found[1]


def in_table_order(names: Iterable[str]) -> list[str]:
    """Those of `names` that are output variables, in the order that files list them."""
    positions = {name: found[0] for name in names if (found := _lookup(name))}
    return sorted(positions, key=positions.__getitem__)
