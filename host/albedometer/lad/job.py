"""From a LAD's log files to a result file."""

from collections.abc import Sequence
from pathlib import Path

from albedometer.formats.guard import check_outputs
from albedometer.formats.lad import read_lad
from albedometer.formats.results.files import RESULT_ENDINGS, holds_spectra_by_default, writing
from albedometer.lad.faces import Plane, load_faces
from albedometer.lad.model import INSTRUMENT, load_lad_model
from albedometer.lad.results import LadMethod
from albedometer.pipeline.job import Summary
from albedometer.pipeline.recipe import Recipe
from albedometer.pipeline.selection import Selection, Time
from albedometer.station.config import load_station


def write_lad_results(
    logs: Sequence[Path],
    station_file: str | Path,
    output: Path,
    *,
    model_file: Path | None = None,
    faces_file: Path | None = None,
    plane: Plane | None = None,
    start: Time | None = None,
    end: Time | None = None,
    spectra: bool | None = None,
) -> Summary:
    """Write what `LadMethod` computes from the logs, and count the records and flags.

    If `spectra` is None, only a NetCDF file gets the full spectra.
    """
    station = load_station(station_file).with_instrument(INSTRUMENT)
    check_outputs([output], [*logs, station, model_file, faces_file], endings=RESULT_ENDINGS)
    selection = Selection.checked(start, end)
    method = LadMethod(
        site=station.site,
        recipe=Recipe.checked(station, instrument=station.instrument),
        model=load_lad_model(model_file) if model_file else None,
        faces=load_faces(faces_file) if faces_file else None,
        plane=plane,
        spectra=holds_spectra_by_default(output) if spectra is None else spectra,
    )
    log = read_lad(logs, station.site.timezone)
    log = log.between(selection.start_ms / 1000, selection.stop_ms / 1000)
    summary = Summary()
    with writing(output) as write:
        for piece in method.results(log):
            write(piece)
            summary.add(piece.columns["flags"])
    return summary
