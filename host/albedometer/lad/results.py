"""A LAD's records as output variables: its counts, face A's spectrum, or the light on a plane.

Twelve faces give what an albedometer with the LAD's channels would read, up and down. That goes
through the same flags, sky model and ground model as a station's readings.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from albedometer.core.flags import NO_SKY, Flag, combine, has
from albedometer.core.spectral import WAVELENGTH_NM, Array, band_weights, g173, g173_on_grid
from albedometer.core.sun import Sun, sun_at
from albedometer.core.variables import Columns, output_columns, uncertainty_column
from albedometer.formats.lad import FACES, FULL_SCALE, LadLog
from albedometer.formats.results.dataset import as_dataset
from albedometer.lad.faces import Faces, Plane
from albedometer.lad.model import LadModel
from albedometer.lad.planes import Field, light_on_planes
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
"""The share of the diffuse light that comes from so near the sun that the faces take it as beam."""

_UP, _DOWN, _FACE_A, _FRONT, _REAR = range(5)
_PIECE_ROWS = 2048
_LEVEL = Plane(0, 180)
_LEVEL_SD = 0.02
"""Of a level plane's channel, had from the faces, as a fraction."""
_NO_GROUND_BELOW = 0.002
"""The share of a plane's light under which the ground's need not be known."""


@dataclass(frozen=True, eq=False)
class LadMethod:
    """With no model, the counts. With no faces, face A's spectrum alone."""

    site: Site
    recipe: Recipe
    """For the instrument `lad`, with spectra."""
    model: LadModel | None
    faces: Faces | None
    plane: Plane | None
    """By default face A's."""
    spectra: bool

    def results(self, log: LadLog) -> Iterator[xr.Dataset]:
        """In pieces that keep memory small."""
        about = self.recipe.provenance() | {"title": "Light Ambient Detector"}
        if self.model:
            about["lad_model"] = self.model.label
        if self.faces:
            about |= {f"surface_{k}": own for k, own in vars(self._front(self.faces)).items()}
        if self.model and self.faces:
            pieces = self._on_planes(log, self.model, self.faces)
        else:
            pieces = ((piece, self._without_faces(piece)) for piece in _pieces(log))
        for piece, columns in pieces:
            wanted = {
                k: values for k, values in columns.items() if self.spectra or values.ndim == 1
            }
            yield as_dataset(output_columns(wanted), piece.times, about)

    def _front(self, faces: Faces) -> Plane:
        return self.plane or faces.planes[0]

    def _without_faces(self, log: LadLog) -> Columns:
        if self.model is None:
            return _as_logged(log, self.recipe.instrument)
        return _face_a(log, self.model, self.recipe.instrument, sun_at(log.time_s, self.site))

    def _on_planes(
        self, log: LadLog, model: LadModel, faces: Faces
    ) -> Iterator[tuple[LadLog, Columns]]:
        level = pd.concat(self._level_readings(piece, model, faces) for piece in _pieces(log))
        first = 0
        for result in results(TableSource(level), self.recipe):
            piece = log.take(slice(first, first + len(result.readings)))
            first += len(piece)
            # Worked out again, since the light on five planes would be too much to keep.
            field, _ = self._field(piece, model, faces)
            flags = result.columns["flags"]
            disagree = (field.surprise > FACES_DISAGREE_SDS) & ~has(flags, NO_SKY)
            columns = result.columns | {"flags": flags | combine({Flag.FACES_DISAGREE: disagree})}
            yield piece, columns | _OnPlanes(piece, field, columns, model, self.recipe).columns()

    def _field(self, log: LadLog, model: LadModel, faces: Faces) -> tuple[Field, Array]:
        """The light on the five planes, and whether each record has enough faces for it."""
        readings = log.counts() / faces.gains * model.factors
        enough = np.isfinite(readings[..., 0]).sum(axis=1) >= FEWEST_FACES
        readings[~enough] = 0
        front = self._front(faces)
        planes = _LEVEL, _LEVEL.rear, faces.planes[0], front, front.rear
        return light_on_planes(readings, faces, planes, sun_at(log.time_s, self.site)), enough

    def _level_readings(self, log: LadLog, model: LadModel, faces: Faces) -> pd.DataFrame:
        """What an albedometer with the LAD's channels would read."""
        field, enough = self._field(log, model, faces)
        total = np.where(enough[:, None, None], field.light.total, np.nan)
        columns = {"flags": log.flags}
        for side, plane in zip(SIDES, (_UP, _DOWN), strict=True):
            for channel, name in enumerate(self.recipe.instrument.columns(side)):
                columns[name] = total[:, channel, plane]
                columns[uncertainty_column(name)] = np.hypot(model.factor_sd[channel], _LEVEL_SD)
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
    # The face's tilt is unknown, so it is held against any sun.
    flags = limit_flags(readings, 0 * readings, instrument, Sun(*np.full((3, len(log)), np.nan)))
    flags &= np.uint32(NO_SKY)
    clipped = (log.raw[:, 0] == FULL_SCALE).any(axis=1)
    flags |= log.flags | combine({Flag.NIGHT: sun.zenith >= 90, Flag.CLIPPED_TOP: clipped})
    lit = ~has(flags, NO_SKY)
    flags |= combine({Flag.UNUSUAL_SKY: lit & model.unknown(counts)})
    spectra = np.where(lit[:, None], model.spectra(counts, log.celsius[:, 0]), np.nan)
    return {
        "poa_irradiance_front": spectra,
        "poa_320_1100_front": spectra @ band_weights(),
        "solar_zenith": sun.zenith,
        "solar_azimuth": sun.azimuth,
        "flags": flags,
    }


class _OnPlanes:
    """The sky's and the ground's light on the front and the rear, for the rows that have a sky."""

    def __init__(
        self, log: LadLog, field: Field, level: Columns, model: LadModel, recipe: Recipe
    ) -> None:
        self.recipe, self.lit = recipe, ~has(level["flags"], NO_SKY)
        self.level = {name: own[self.lit] for name, own in level.items()}
        self.beam, self.sky, self.ground = (own[self.lit] for own in vars(field.light).values())
        self.to_broadband = _broadband_weights(recipe.instrument)
        beam, sky = (own[..., _UP] @ self.to_broadband for own in (self.beam, self.sky))
        circumsolar = sky * CIRCUMSOLAR / (1 - CIRCUMSOLAR)
        self.direct_share = (1 - circumsolar / beam.clip(1e-9)).clip(0)
        self.correction = self._correction(log.take(self.lit), model)

    def columns(self) -> Columns:
        found = {"diffuse_fraction": self._diffuse_fraction(_UP)}
        weights = mismatch_weights(np.array(list(self.recipe.responses.values())))
        for side, plane in (("front", _FRONT), ("rear", _REAR)):
            modelled, total = self._modelled(plane)
            spectra = modelled * self.correction
            in_range = spectra @ band_weights()
            with np.errstate(invalid="ignore", divide="ignore"):
                total = total * in_range / (modelled @ band_weights())
                mismatch = spectra @ weights / total[:, None]
            found |= {
                f"poa_irradiance_{side}": spectra,
                f"poa_320_1100_{side}": in_range,
                f"poa_global_{side}": total,
                f"poa_diffuse_fraction_{side}": self._diffuse_fraction(plane),
            }
            for cell, own in zip(self.recipe.responses, mismatch.T, strict=True):
                found[f"poa_mismatch_{side}_{cell}"] = own
        columns = {}
        for name, values in found.items():
            columns[name] = np.full((len(self.lit), *values.shape[1:]), np.nan, np.float32)
            columns[name][self.lit] = values
        return columns

    def _modelled(self, plane: int) -> tuple[Array, Array]:
        """Spectrum and broadband W/m², by the sky and the ground model."""
        from_sky, from_ground = (
            self.beam[..., plane] + self.sky[..., plane],
            self.ground[..., plane],
        )
        level = self.level
        view = from_ground.sum(axis=1) / self.ground[..., _DOWN].sum(axis=1).clip(1e-9)
        counts = from_ground.sum(axis=1) > _NO_GROUND_BELOW * from_sky.sum(axis=1)
        spectra = np.where(counts[:, None], view[:, None] * level["reflected_irradiance"], 0)
        total = np.where(counts, view * level["ghi"] * level["broadband_albedo"], 0)
        if len(rows := np.flatnonzero(from_sky.min(axis=1) > 0)):
            # The sky model knows level planes only, so it is told the colour and not the sun.
            unknown = SkyConditions(
                np.full(len(rows), np.nan), gain_sd=np.full(from_sky[rows].shape, _LEVEL_SD)
            )
            instrument, model = self.recipe.instrument, self.recipe.sky_model
            sky = estimate_sky(from_sky[rows], instrument, unknown, model=model, intervals=False)
            spectra[rows] += sky.irradiance
            total[rows] += sky.ghi
        return spectra, total

    def _correction(self, log: LadLog, model: LadModel) -> Array:
        """The trained layer over the shipped models, on the plane that it was trained for."""
        counts = (self.beam + self.sky + self.ground)[..., _FACE_A] / model.factors
        trained, modelled = model.spectra(counts, log.celsius[:, 0]), self._modelled(_FACE_A)[0]
        usable = ~model.unknown(counts)[:, None] & (modelled > 0)
        return np.divide(trained, modelled, out=np.ones_like(trained), where=usable)

    def _diffuse_fraction(self, plane: int) -> Array:
        beam, sky, ground = (
            own[..., plane] @ self.to_broadband for own in (self.beam, self.sky, self.ground)
        )
        return 1 - self.direct_share * beam / (beam + sky + ground).clip(1e-9)


def _broadband_weights(instrument: Instrument) -> Array:
    """Channels to W/m² over 280-4000 nm: each scales G173 as far as its neighbours' centres."""
    light = instrument.weights * g173_on_grid()
    centres, (nm, standard) = light @ WAVELENGTH_NM / light.sum(axis=1), g173()
    order = np.argsort(centres)
    reaches = [np.interp(nm, centres[order], own[order]) for own in np.eye(len(centres))]
    return np.array(reaches) @ (standard * band_weights(nm[0], nm[-1], nm)) / light.sum(axis=1)
