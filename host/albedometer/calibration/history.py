"""Adding a calibration to a station file, and losing nothing that was in it or in the way."""

import os
from pathlib import Path

import tomlkit
import tomlkit.items

from albedometer.core.atomic import check_writable, replacing
from albedometer.core.errors import InputError
from albedometer.core.text import read_text
from albedometer.station.calibration import Calibration
from albedometer.station.config import Station, file_entries, load_station, secrets_path
from albedometer.station.writer import calibration_text, save_station


def station_to_extend(source: str | Path, output: Path) -> Station:
    """The station that the new calibration joins: the one in `output`, if an earlier run left it.

    Any other file there is refused, since writing would destroy it.
    """
    if output.suffix != ".toml":
        raise InputError("a station file's name must end in .toml", output)
    check_writable(output)
    station = load_station(source)
    if not output.exists():
        theirs, ours = secrets_path(output), secrets_path(Path(source))
        if theirs.exists() and not (ours.is_file() and ours.read_bytes() == theirs.read_bytes()):
            raise InputError("it holds other secrets; choose another name for the output", theirs)
        return station
    try:
        there = load_station(output)
    except InputError:
        raise InputError("it exists and is no station file; choose another name", output) from None
    if _settings(there) != _settings(station) or any(
        own not in there.calibrations for own in station.calibrations
    ):
        raise InputError(
            "it exists with other settings or calibrations; choose another name", output
        )
    return there


def _settings(station: Station) -> object:
    """With each path in one spelling."""

    def plain(value: object) -> object:
        if isinstance(value, dict):
            return {key: plain(own) for key, own in value.items()}
        return value.resolve() if isinstance(value, Path) else value

    return plain(station.model_dump(exclude={"calibrations"}))


def save_with(calibration: Calibration, source: str | Path, output: Path) -> None:
    """The station's own text, comments and all, with the calibration at its end."""
    origin = output if output.exists() else Path(source)
    station = load_station(origin)
    whole = station.model_copy(update={"calibrations": (*station.calibrations, calibration)})
    document = tomlkit.parse(read_text(origin)) if origin.is_file() else None
    if document is None or isinstance(document.get("calibration"), tomlkit.items.Array):
        save_station(whole, output)  # a preset, or a history in a form that cannot be appended to
        return
    if origin.parent.resolve() != output.parent.resolve():
        for table, key in file_entries(document):
            table[key] = _seen_from(output.parent, origin.parent, str(table[key]))
    added = [calibration] if "calibration" in document else whole.calibrations
    texts = [tomlkit.dumps(document).rstrip("\n") + "\n"]
    texts += [calibration_text(own, output) for own in added]
    if origin != output and secrets_path(origin).is_file():
        with replacing(secrets_path(output)) as partial:
            partial.touch(mode=0o600)
            partial.write_bytes(secrets_path(origin).read_bytes())
    with replacing(output) as partial:
        partial.write_text("\n".join(texts), encoding="utf-8")


def _seen_from(folder: Path, old_folder: Path, name: str) -> str:
    if Path(name).expanduser().is_absolute():
        return name
    target = (old_folder / name).resolve()
    try:
        return Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return target.as_posix()
