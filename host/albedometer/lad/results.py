"""A LAD's records as output variables: its counts, face A's spectrum, or the light on a plane.

The twelve faces give the readings of a horizontal albedometer with the LAD's channels. Those
readings go through the same flags, sky model and ground model as a station's.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from albedometer.core.flags import NO_SKY, Flag, combine, has
from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights, g173, g173_on_grid
from albedometer.core.sun import Sun, sun_at
from albedometer.core.variables import Columns, output_columns, uncertainty_column
from albedometer.formats.lad import FACES, FULL_SCALE, LadLog
from albedometer.formats.results.chunk import ResultChunk
from albedometer.lad.faces import Faces, Plane
from albedometer.lad.model import LadModel
from albedometer.lad.planes import LightField, light_on_planes
from albedometer.pipeline.derived.pv import mismatch_weights
from albedometer.pipeline.recipe import Recipe
from albedometer.pipeline.route import results
from albedometer.pipeline.screening.limits import limit_flags
from albedometer.pipeline.sources import TableSource
from albedometer.sky import SkyConditions, estimate_sky
from albedometer.station.instrument import SIDES, Instrument
from albedometer.station.site import Site

FEWEST_FACES = 10
FACES_DISAGREE_SDS = 7.0
CIRCUMSOLAR = 0.4
"""The share of diffuse light that is circumsolar, and that the faces therefore count as beam."""

_UP, _DOWN, _FACE_A, _FRONT, _REAR = range(5)
_PIECE_ROWS = 2048
_HORIZONTAL = Plane(0, 180)
_HORIZONTAL_SD = 0.02
"""The relative standard uncertainty of a horizontal reading that is estimated from the faces."""
_NEGLIGIBLE_GROUND_SHARE = 0.002
"""If reflected light is less than this share of a plane's sky light, it is taken as zero."""


@dataclass(frozen=True, eq=False)
class LadMethod:
    """What to compute from a LAD's log.

    Without a model, the result is the logged counts. With a model but no faces, it is face A's
    spectrum (see `LadModel`). With both, `light_on_planes` gives each channel's irradiance on the
    plane, and the (record, wavelength) spectrum in W/m²/nm is

        modelled(plane) = sky_model(beam + sky) + view_factor * reflected_irradiance
        spectrum(plane) = modelled(plane) * trained(face A) / modelled(face A)

    The view factor is the plane's light from the ground over that of a plane facing down.
    """

    site: Site
    recipe: Recipe
    """It must be for the instrument `lad`, and must ask for spectra."""
    model: LadModel | None
    faces: Faces | None
    plane: Plane | None
    """None stands for the plane of face A."""
    spectra: bool

    def results(self, log: LadLog) -> Iterator[ResultChunk]:
        """Yield the results in pieces, to keep memory small."""
        attributes = self.recipe.provenance() | {"title": "Light Ambient Detector"}
        if self.model:
            attributes["lad_model"] = self.model.label
        if self.faces:
            attributes |= {
                f"surface_{name}": degrees
                for name, degrees in vars(self._front(self.faces)).items()
            }
        if self.model and self.faces:
            pieces = self._on_planes(log, self.model, self.faces)
        else:
            pieces = ((piece, self._without_faces(piece)) for piece in _pieces(log))
        for piece, columns in pieces:
            requested = {
                name: values for name, values in columns.items() if self.spectra or values.ndim == 1
            }
            yield ResultChunk(output_columns(requested), piece.times, attributes)

    def _front(self, faces: Faces) -> Plane:
        return self.plane or faces.planes[0]

    def _without_faces(self, log: LadLog) -> Columns:
        if self.model is None:
            return _as_logged(log, self.recipe.instrument)
        return _face_a(log, self.model, self.recipe.instrument, sun_at(log.time_s, self.site))

    def _on_planes(
        self, log: LadLog, model: LadModel, faces: Faces
    ) -> Iterator[tuple[LadLog, Columns]]:
        horizontal = pd.concat(
            self._horizontal_readings(piece, model, faces) for piece in _pieces(log)
        )
        first = 0
        for result in results(TableSource(horizontal), self.recipe):
            piece = log.take(slice(first, first + len(result.readings)))
            first += len(piece)
            # The field is computed again, because keeping it for every record takes much memory.
            field, _ = self._field(piece, model, faces)
            flags = result.columns["flags"]
            disagree = (field.misfit > FACES_DISAGREE_SDS) & ~has(flags, NO_SKY)
            columns = result.columns | {"flags": flags | combine({Flag.FACES_DISAGREE: disagree})}
            yield piece, columns | _OnPlanes(piece, field, columns, model, self.recipe).columns()

    def _field(self, log: LadLog, model: LadModel, faces: Faces) -> tuple[LightField, Array]:
        """The light on the five planes, and whether each record has enough faces for it."""
        readings = log.counts() / faces.gains * model.factors
        enough = np.isfinite(readings[..., 0]).sum(axis=1) >= FEWEST_FACES
        readings[~enough] = 0
        front = self._front(faces)
        planes = _HORIZONTAL, _HORIZONTAL.rear, faces.planes[0], front, front.rear
        return light_on_planes(readings, faces, planes, sun_at(log.time_s, self.site)), enough

    def _horizontal_readings(self, log: LadLog, model: LadModel, faces: Faces) -> pd.DataFrame:
        """The readings of a horizontal albedometer with the LAD's channels, in W/m²."""
        field, enough = self._field(log, model, faces)
        total = np.where(enough[:, None, None], field.light.total, np.nan)
        columns = {"flags": log.flags}
        for side, plane in zip(SIDES, (_UP, _DOWN), strict=True):
            for channel, name in enumerate(self.recipe.instrument.columns(side)):
                columns[name] = total[:, channel, plane]
                columns[uncertainty_column(name)] = np.hypot(
                    model.factor_sd[channel], _HORIZONTAL_SD
                )
        return pd.DataFrame(columns, log.times)


def _pieces(log: LadLog) -> Iterator[LadLog]:
    return (log.take(slice(row, row + _PIECE_ROWS)) for row in range(0, len(log), _PIECE_ROWS))


def _as_logged(log: LadLog, instrument: Instrument) -> Columns:
    columns = {"flags": log.flags}
    for index, face in enumerate(FACES.lower()):
        celsius = columns[f"temperature_{face}"] = log.celsius[:, index]
        for channel, counts in zip(instrument.channels, log.raw[:, index].T, strict=True):
            columns[f"counts_{face}_{channel.name}"] = np.where(np.isnan(celsius), np.nan, counts)
    return columns


def _face_a(log: LadLog, model: LadModel, instrument: Instrument, sun: Sun) -> Columns:
    counts = log.counts(0)
    readings = counts * model.factors
    # The face's tilt is unknown, so only the limits that hold for any sun position apply.
    flags = limit_flags(readings, 0 * readings, instrument, Sun(*np.full((3, len(log)), np.nan)))
    flags &= np.uint32(NO_SKY)
    clipped = (log.raw[:, 0] == FULL_SCALE).any(axis=1)
    flags |= log.flags | combine({Flag.NIGHT: sun.zenith >= 90, Flag.CLIPPED_TOP: clipped})
    lit = ~has(flags, NO_SKY)
    flags |= combine({Flag.UNUSUAL_SKY: lit & model.is_unfamiliar(counts)})
    spectra = np.where(lit[:, None], model.spectra(counts, log.celsius[:, 0]), np.nan)
    return {
        "poa_irradiance_front": spectra,
        "poa_320_1100_front": spectra @ band_weights(),
        "solar_zenith": sun.zenith,
        "solar_azimuth": sun.azimuth,
        "flags": flags,
    }


class _OnPlanes:
    """The irradiance on the front and rear of the plane, for the records with a sky spectrum."""

    def __init__(
        self, log: LadLog, field: LightField, horizontal: Columns, model: LadModel, recipe: Recipe
    ) -> None:
        self.recipe, self.lit = recipe, ~has(horizontal["flags"], NO_SKY)
        self.horizontal = {name: values[self.lit] for name, values in horizontal.items()}
        self.beam = field.light.beam[self.lit]
        self.sky = field.light.sky[self.lit]
        self.ground = field.light.ground[self.lit]
        self.to_broadband = _broadband_weights(recipe.instrument)
        beam, sky = (component[..., _UP] @ self.to_broadband for component in (self.beam, self.sky))
        circumsolar = sky * CIRCUMSOLAR / (1 - CIRCUMSOLAR)
        self.direct_share = (1 - circumsolar / beam.clip(1e-9)).clip(0)
        self.correction = self._correction(log.take(self.lit), model)

    def columns(self) -> Columns:
        lit_columns = {"diffuse_fraction": self._diffuse_fraction(_UP)}
        weights = mismatch_weights(np.array(list(self.recipe.responses.values())))
        for side, plane in (("front", _FRONT), ("rear", _REAR)):
            modelled, broadband = self._modelled(plane)
            spectra = modelled * self.correction
            in_range = spectra @ band_weights()
            with np.errstate(invalid="ignore", divide="ignore"):
                broadband = broadband * in_range / (modelled @ band_weights())
                mismatch = spectra @ weights / broadband[:, None]
            lit_columns |= {
                f"poa_irradiance_{side}": spectra,
                f"poa_320_1100_{side}": in_range,
                f"poa_global_{side}": broadband,
                f"poa_diffuse_fraction_{side}": self._diffuse_fraction(plane),
            }
            for cell, cell_mismatch in zip(self.recipe.responses, mismatch.T, strict=True):
                lit_columns[f"poa_mismatch_{side}_{cell}"] = cell_mismatch
        columns = {}
        for name, values in lit_columns.items():
            columns[name] = np.full((len(self.lit), *values.shape[1:]), np.nan, np.float32)
            columns[name][self.lit] = values
        return columns

    def _modelled(self, plane: int) -> tuple[Array, Array]:
        """The plane's spectrum and broadband irradiance, from the sky and ground models alone."""
        from_sky, from_ground = (
            self.beam[..., plane] + self.sky[..., plane],
            self.ground[..., plane],
        )
        horizontal = self.horizontal
        view_factor = from_ground.sum(axis=1) / self.ground[..., _DOWN].sum(axis=1).clip(1e-9)
        sees_ground = from_ground.sum(axis=1) > _NEGLIGIBLE_GROUND_SHARE * from_sky.sum(axis=1)
        spectra = np.where(
            sees_ground[:, None], view_factor[:, None] * horizontal["reflected_irradiance"], 0
        )
        broadband = np.where(
            sees_ground, view_factor * horizontal["ghi"] * horizontal["broadband_albedo"], 0
        )
        if len(rows := np.flatnonzero(from_sky.min(axis=1) > 0)):
            # The sky model is for horizontal planes, so it is not given the sun's position here.
            conditions = SkyConditions(
                np.full(len(rows), np.nan), gain_sd=np.full(from_sky[rows].shape, _HORIZONTAL_SD)
            )
            instrument, model = self.recipe.instrument, self.recipe.sky_model
            sky = estimate_sky(from_sky[rows], instrument, conditions, model=model, intervals=False)
            spectra[rows] += sky.irradiance
            broadband[rows] += sky.ghi
        return spectra, broadband

    def _correction(self, log: LadLog, model: LadModel) -> Array:
        """The (record, wavelength) ratio of the trained model to `_modelled`, on face A."""
        counts = (self.beam + self.sky + self.ground)[..., _FACE_A] / model.factors
        trained = model.spectra(counts, log.celsius[:, 0])
        modelled, _ = self._modelled(_FACE_A)
        usable = ~model.is_unfamiliar(counts)[:, None] & (modelled > 0)
        return np.divide(trained, modelled, out=np.ones_like(trained), where=usable)

    def _diffuse_fraction(self, plane: int) -> Array:
        beam, sky, ground = (
            component[..., plane] @ self.to_broadband
            for component in (self.beam, self.sky, self.ground)
        )
        return 1 - self.direct_share * beam / (beam + sky + ground).clip(1e-9)


def _broadband_weights(instrument: Instrument) -> Array:
    """(channel,) weights that turn readings into W/m² over 280-4000 nm.

    The spectrum is taken as ASTM G173 times a factor that is interpolated linearly between the
    channels' centre wavelengths.
    """
    weighted_g173 = instrument.weights * g173_on_grid()
    centres, (nm, standard) = weighted_g173 @ WAVELENGTH_NM / weighted_g173.sum(axis=1), g173()
    order = np.argsort(centres)
    hat_functions = [
        np.interp(nm, centres[order], unit_vector[order]) for unit_vector in np.eye(len(centres))
    ]
    return (
        np.array(hat_functions)
        @ (standard * band_weights(nm[0], nm[-1], nm))
        / weighted_g173.sum(axis=1)
    )
