"""The errors of a validation as the thesis tabulates them: a mean and a 95 % range."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from albedometer.calibration.validation.compare import Validation
from albedometer.sky import SkyClass


class Condition(NamedTuple):
    """Something that errors are grouped by, with the edges of its groups."""

    label: str
    edges: tuple[float, ...]


EKO_UNCERTAINTY = {"350-450 nm": 0.1135, "450-900 nm": 0.05, "900-1050 nm": 0.0439}
"""Bungay (2023), table 3.2."""
BRIGHT_W_M2 = 400
STATISTICS = ("Mean", "2.5 %", "97.5 %", "RMS")
CONDITIONS = {
    "elevation": Condition("Sun elevation (°)", (0, 10, 20, 30, 45, 60, 90)),
    "ghi": Condition("GHI (W/m²)", (0, 100, 200, 400, 600, 800, 2000)),
    "clear_sky_index": Condition("Clear-sky index", (0, 0.2, 0.4, 0.6, 0.8, 1.1, 5)),
    "sky_class": Condition("Sky class", ()),
    "cloud_okta": Condition("Cloud cover (okta)", (0, 1, 3, 5, 7, 10)),
    "variability": Condition("Variability within the record", (0, 0.01, 0.03, 0.1, 10)),
}


def statistics(errors: pd.DataFrame) -> pd.DataFrame:
    """A row for each column of `errors`. The range holds 95 % of the single records."""
    values = (
        errors.mean(),
        errors.quantile(0.025),
        errors.quantile(0.975),
        (errors**2).mean() ** 0.5,
    )
    return pd.DataFrame({"Records": errors.count(), **dict(zip(STATISTICS, values, strict=True))})


def clear_and_bright(validation: Validation) -> np.ndarray:
    """The records that the thesis's tables are made of."""
    records = validation.records
    return ((records["sky_class"] == SkyClass.CLEAR) & (records["ghi"] > BRIGHT_W_M2)).to_numpy()


def groups(validation: Validation, condition: str) -> dict[str, pd.DataFrame]:
    """The errors in each group of one of CONDITIONS that has any."""
    values = validation.records[condition].to_numpy()
    if condition == "sky_class":
        rows = {
            f"{sky.value} {sky.name.lower().replace('_', ' ')}": values == sky for sky in SkyClass
        }
    else:
        edges = pairwise(CONDITIONS[condition].edges)
        rows = {f"{low}-{high}": (values >= low) & (values < high) for low, high in edges}
    return {
        name: validation.errors.loc[in_group] for name, in_group in rows.items() if in_group.any()
    }


def conditions(validation: Validation) -> list[str]:
    return [name for name in CONDITIONS if name in validation.records]


def all_statistics(validation: Validation) -> pd.DataFrame:
    """Every figure of the report in one long table, as fractions."""
    errors = validation.errors
    parts = {
        ("all", "all"): errors,
        ("all", "clear and bright"): errors.loc[clear_and_bright(validation)],
    }
    for condition in conditions(validation):
        parts |= {(condition, name): group for name, group in groups(validation, condition).items()}
    if (spectral := validation.spectral_errors) is not None:
        parts["wavelength", "all"] = spectral.rename(columns="{:g} nm".format)
    table = pd.concat({key: statistics(group) for key, group in parts.items() if len(group)})
    names = ["records", "mean", "low", "high", "rms"]
    return table.set_axis(names, axis=1).rename_axis(["by", "group", "range"])


def overall(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """From `all_statistics`, the tables for all skies and for clear, bright ones, by title."""
    titles = {"all": "All skies", "clear and bright": "Clear and bright"}
    table = table.set_axis(["Records", *STATISTICS], axis=1)
    by, groups = (table.index.get_level_values(level) for level in ("by", "group"))
    rows = {title: (by == "all") & (groups == group) for group, title in titles.items()}
    return {
        title: table.loc[in_group].droplevel(["by", "group"])
        for title, in_group in rows.items()
        if in_group.any()
    }
