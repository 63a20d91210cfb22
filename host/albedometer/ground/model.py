"""What grounds look like before any reading: a mixture of Gaussians over shape and brightness."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from albedometer.core.errors import InputError
from albedometer.core.model_file import ModelFile, load_model
from albedometer.core.spectral import Array
from albedometer.core.surfaces import SURFACE_TYPES, surface_index
from albedometer.ground.grid import GROUND_NM

KIND = "ground"
VERSION = 1
RANK = 16
"""Independent ways in which the spectra of one component vary."""


@dataclass(frozen=True, eq=False)
class Mixture:
    """One row per component. A member is `mean + normal(size=RANK) @ loadings`.

    Along the last axis lie the shape on GROUND_NM, and then the logarithm of the brightness.
    """

    weights: Array
    surface: Array
    means: Array
    loadings: Array

    @classmethod
    def joined(cls, parts: Sequence["Mixture"], shares: Sequence[float]) -> "Mixture":
        """The components of all parts, with each part's total weight in proportion to its share."""
        arrays = {
            field.name: np.concatenate([getattr(part, field.name) for part in parts])
            for field in fields(cls)
        }
        weights = [
            p.weights * share / p.weights.sum() for p, share in zip(parts, shares, strict=True)
        ]
        return replace(cls(**arrays), weights=np.concatenate(weights) / sum(shares))

    @property
    def centres(self) -> Array:
        """The reflectance at the middle of each component."""
        return _reflectance(self.means)


@dataclass(frozen=True, eq=False)
class GroundModel:
    mixture: Mixture
    typical: Array
    """(SURFACE_TYPES, GROUND_NM) class averages; NaN for a class that the model lacks."""
    file: ModelFile

    @property
    def label(self) -> str:
        return self.file.label

    @classmethod
    def build(
        cls, mixture: Mixture, typical: Array, provenance: Mapping[str, Any]
    ) -> "GroundModel":
        """A model rounded as its file is, so that it gives the same results once saved."""
        arrays = {
            "weight": mixture.weights.astype("<f4"),
            "surface": mixture.surface.astype("u1"),
            "mean": mixture.means.astype("<f4"),
            "loadings": mixture.loadings.astype("<f2"),
            "typical": typical.astype("<f4"),
        }
        return cls.from_file(ModelFile(KIND, VERSION, arrays, provenance))

    @classmethod
    def from_file(cls, file: ModelFile) -> "GroundModel":
        weight, mean, loadings, typical = (
            file.arrays[name].astype(float) for name in ("weight", "mean", "loadings", "typical")
        )
        surface = file.arrays["surface"].astype(int)
        return cls(Mixture(weight / weight.sum(), surface, mean, loadings), typical, file)


def load_ground_model(path: Path | str | None = None) -> GroundModel:
    """The model in a file from `albedometer train ground`, or else the shipped one."""
    if path is None:
        return _shipped()
    file = load_model(Path(path), KIND, VERSION)
    if not _well_formed(file.arrays):
        raise InputError("the arrays in this file do not make a ground model", path)
    return GroundModel.from_file(file)


@cache
def _shipped() -> GroundModel:
    return load_ground_model(Path(__file__).with_name("ground.npz"))


def _well_formed(arrays: Mapping[str, Array]) -> bool:
    count, width = np.size(arrays.get("weight", ())), len(GROUND_NM) + 1
    shapes = {
        "weight": (count,),
        "surface": (count,),
        "mean": (count, width),
        "loadings": (count, RANK, width),
        "typical": (len(SURFACE_TYPES), len(GROUND_NM)),
    }
    return bool(
        count
        and {name: array.shape for name, array in arrays.items()} == shapes
        and all(array.dtype.kind in "fu" for array in arrays.values())
        and all(np.isfinite(arrays[name]).all() for name in ("weight", "mean", "loadings"))
        and arrays["weight"].min() > 0
        and arrays["surface"].max() < len(SURFACE_TYPES)
    )


def typical_reflectance(name: str) -> pd.Series:
    """The average reflectance of a class of ground, as nm (280-4000) -> fraction."""
    index = surface_index(name)
    nm = pd.Index(GROUND_NM, name="wavelength")
    return pd.Series(load_ground_model().typical[index], nm, name=SURFACE_TYPES[index], copy=True)


def sample_grounds(
    n: int, rng: np.random.Generator, model: GroundModel | None = None
) -> tuple[Array, Array]:
    """Draw reflectance spectra from the model, with its classes in balance: (nm, spectra)."""
    mixture = (model or load_ground_model()).mixture
    chosen = rng.choice(len(mixture.weights), size=n, p=mixture.weights)
    members = mixture.means[chosen]
    for component in np.unique(chosen):
        rows = np.flatnonzero(chosen == component)
        members[rows] += rng.normal(size=(len(rows), RANK)) @ mixture.loadings[component]
    return GROUND_NM.copy(), _reflectance(members)


def _reflectance(members: Array) -> Array:
    return np.clip(members[:, :-1] * np.exp(members[:, -1:]), 0, 1)
