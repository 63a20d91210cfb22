"""One picture of a result: the spectra at a bright moment, and the course of the period."""

from pathlib import Path

import matplotlib.dates
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from albedometer.core.atomic import replacing

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#E69F00", "#009E73", "#CC79A7"
COURSE = (
    "ghi",
    "broadband_albedo",
    "broadband_albedo_low",
    "broadband_albedo_high",
    "effective_albedo_csi",
)
FIGURE_ENDINGS = (".png", ".svg", ".pdf")
_GAP_STEPS = 10
_TRUTH = {"color": "black", "linewidth": 0.8, "linestyle": "--"}


def save_overview(
    path: Path,
    title: str,
    course: pd.DataFrame,
    moment: xr.Dataset | None,
    truth: xr.Dataset | None = None,
) -> None:
    """`course` has the COURSE columns by time, and `moment` is one record with its spectra.

    `truth`, from a simulation, has that moment's spectra and the scalars by time.
    """
    figure = Figure(figsize=(11, 7), layout="constrained")
    figure.suptitle(title, parse_math=False)
    (light, albedo), (ghi, albedos) = figure.subplots(2, 2)
    if moment is None:
        for axes in (light, albedo):
            axes.text(0.5, 0.5, "No record has a spectrum", ha="center", transform=axes.transAxes)
    else:
        _draw_spectra(light, albedo, moment, truth)
    _draw_course(ghi, albedos, _with_gaps(course), truth)
    for axes in figure.axes:
        axes.set_ylim(0, 1.08 * axes.get_ylim()[1])
        axes.grid(alpha=0.25)
        if axes.get_legend_handles_labels()[0]:
            axes.legend(frameon=False, fontsize="small")
    with replacing(path) as partial:
        figure.savefig(partial, dpi=100)


def _band(
    axes: Axes, x: np.ndarray, source: xr.Dataset | pd.DataFrame, name: str, colour: str, label: str
) -> None:
    low, high = (np.asarray(source[name + end]) for end in ("_low", "_high"))
    axes.fill_between(x, low, high, color=colour, alpha=0.25, linewidth=0)
    axes.plot(
        x, np.asarray(source[name]), color=colour, linewidth=1, label=f"{label}, 95 % interval"
    )


def _draw_spectra(light: Axes, albedo: Axes, moment: xr.Dataset, truth: xr.Dataset | None) -> None:
    nm, when = (
        moment["wavelength"].to_numpy(),
        str(moment["time"].to_numpy())[:19].replace("T", " "),
    )
    _band(light, nm, moment, "irradiance", BLUE, "Incoming")
    _band(light, nm, moment, "reflected_irradiance", ORANGE, "Reflected")
    _band(albedo, nm, moment, "albedo", GREEN, "Reconstructed")
    if truth is not None:
        light.plot(nm, truth["irradiance"], label="Simulated truth", **_TRUTH)
        albedo.plot(nm, truth["albedo"], label="Simulated truth", **_TRUTH)
    light.set(title=f"Light at {when} UTC", xlabel="Wavelength (nm)", ylabel="W/m²/nm")
    albedo.set(title="Spectral albedo then", xlabel="Wavelength (nm)", ylabel="Albedo (fraction)")


def _draw_course(ghi: Axes, albedos: Axes, course: pd.DataFrame, truth: xr.Dataset | None) -> None:
    time = course.index.to_numpy()
    ghi.plot(time, course["ghi"], color=BLUE, linewidth=1)
    _band(albedos, time, course, "broadband_albedo", GREEN, "Broadband (inferred)")
    albedos.plot(time, course["effective_albedo_csi"], color=PURPLE, linewidth=1, label="For c-Si")
    if truth is not None:
        albedos.plot(truth["time"], truth["broadband_albedo"], label="Simulated truth", **_TRUTH)
        albedos.plot(truth["time"], truth["effective_albedo_csi"], **_TRUTH)
    ghi.set(title="Global horizontal irradiance", xlabel="Time (UTC)", ylabel="W/m²")
    albedos.set(title="Albedo", xlabel="Time (UTC)", ylabel="Albedo (fraction)")
    for axes in (ghi, albedos):
        locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator))


def _with_gaps(course: pd.DataFrame) -> pd.DataFrame:
    """An empty row in each gap, so that no line is drawn across it."""
    steps = np.diff(course.index.to_numpy())
    if not len(steps):
        return course
    before_gap = course.index[:-1][steps > _GAP_STEPS * np.median(steps)]
    return pd.concat([course, pd.DataFrame(index=before_gap)]).sort_index(kind="stable")
