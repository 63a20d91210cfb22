"""Fitting the model that runs on a station's board, and writing its files."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from albedometer.core.atomic import replacing
from albedometer.formats.guard import check_outputs
from albedometer.ground import load_ground_model
from albedometer.station.config import Station
from albedometer.station.instrument import Instrument, get_instrument
from albedometer_export import device_model
from albedometer_export.model import DeviceModel
from albedometer_export.train import Errors, held_out_cases, measure, train_device_model


@dataclass(frozen=True, eq=False)
class DeviceFit:
    """A new model, and its errors beside the shipped model's on the same held-out cases."""

    model: DeviceModel
    case_count: int
    errors: Errors
    shipped_errors: Errors


def write_device_model(
    station: Station | None,
    output: Path,
    *,
    source: Path | None,
    mpy: Path | None,
    on_start: Callable[[Instrument], None],
) -> DeviceFit:
    """Fit a device model, and write its files only if the fit succeeds.

    Args:
        station: Gives its present response and the ground model. None stands for the shipped ones.
        output: The model file. It may replace the station's present device model.
        source: Where to write the MicroPython module, if it is wanted.
        mpy: Where to write the compiled module, if it is wanted.
        on_start: Called after the checks, just before the fit.
    """
    inputs = [path for path in station.files if path != station.models.device] if station else []
    check_outputs([output, source, mpy], inputs)
    instrument = get_instrument("silicon")
    if station:
        instrument = station.instrument_of(station.calibration_at(datetime.now(UTC)))
    ground = load_ground_model(station.models.ground if station else None)
    shipped = device_model("silicon")

    with ExitStack() as files:
        outputs = [path for path in (output, source, mpy) if path]
        partial = {path: files.enter_context(replacing(path)) for path in outputs}
        on_start(instrument)
        model = train_device_model(instrument, ground)
        model.file.save(partial[output])
        if source:
            partial[source].write_bytes(model.source.encode())
        if mpy:
            partial[mpy].write_bytes(model.mpy)

    cases = held_out_cases(instrument, ground)
    return DeviceFit(
        model,
        case_count=len(cases.readings),
        errors=measure(model, cases),
        shipped_errors=measure(shipped, cases),
    )
