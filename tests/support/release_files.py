"""Write one file of each stored kind, and describe the interface, with release b2854d4.

Run as a script in an empty folder, with the release on PYTHONPATH and its folder as the argument.
The tests import `interface`, `numbers` and `model_outputs`, to ask today's code the same questions.
"""

import enum
import importlib
import inspect
import json
import sys
from pathlib import Path

import click
import numpy as np
import pandas as pd

import albedometer
from albedometer.cli import main
from albedometer_export import load_device_model

PACKAGES = ("albedometer", "albedometer_export", "albedometer_sim")
RESULT_FORMATS = ("nc", "parquet", "csv")
STATION = "sim/station.toml"
DELFT = {"latitude": 52.0119, "longitude": 4.3603, "altitude": 1}


def run(*arguments):
    main([str(argument) for argument in arguments], standalone_mode=False)


def commands(command=main, name="albedometer"):
    yield name, command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for word in command.list_commands(context):
            yield from commands(command.get_command(context, word), f"{name} {word}")


def command_usages():
    """Each spelling of each option, with the number of values and every choice that it takes."""
    for name, command in commands():
        yield name
        arguments = [param for param in command.params if isinstance(param, click.Argument)]
        for param in command.params:
            spellings = [*param.opts, *param.secondary_opts]
            if param in arguments:
                spellings = [f"argument {arguments.index(param) + 1}"]
            for usage in (f"{name} {spelling}" for spelling in spellings):
                yield f"{usage} takes {0 if getattr(param, 'is_flag', False) else param.nargs}"
                yield from (f"{usage} {choice}" for choice in getattr(param.type, "choices", ()))
                if param.multiple:
                    yield f"{usage} may be repeated"
                if not param.required:
                    yield f"{usage} may be left out"


def call_usages(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # a class whose constructor is built in
        return
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
            yield f"{name}({parameter.name}=)"
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.POSITIONAL_ONLY):
            yield f"{name}() takes {parameter.name} in position {position}"
        if parameter.default is not parameter.empty:
            yield f"{name}() works without {parameter.name}"


def library_usages():
    for package in map(importlib.import_module, PACKAGES):
        for public_name in package.__all__:
            name, value = f"{package.__name__}.{public_name}", getattr(package, public_name)
            yield name
            if isinstance(value, enum.EnumType):
                yield from (f"{name}.{member.name} is {member.value}" for member in value)
            elif callable(value):
                yield from call_usages(name, value)


def interface():
    """Every way to use the commands and the public names, each as a line of text."""
    return sorted({*command_usages(), *library_usages()})


def numbers(table):
    """The numeric columns of a DataFrame, or the variables of a Dataset, as arrays."""
    return {str(name): column.to_numpy() for name, column in table.items() if _is_numeric(column)}


def _is_numeric(column):
    return column.dtype.kind in "fiu"


def model_outputs(folder):
    site = albedometer.Site(**DELFT)
    readings = albedometer.read_log(folder / "sim/log", folder / STATION).iloc[:2]
    models = {"sky_model": folder / "sky.npz", "ground_model": folder / "ground.npz"}
    result = albedometer.reconstruct(readings, site=site, **models)
    weather = ("--ghi", 950, "--temp-air", 28, "--relative-humidity", 45)
    noon = ("--latitude", 36.7, "--longitude", -4.5, "--time", "2025-06-21T12:00Z")
    run("predict", *noon, *weather, "--model", folder / "weather.npz", "-o", "predicted.csv")
    device = load_device_model(folder / "device.npz")
    return {
        "sky": result["irradiance"].to_numpy(),
        "ground": result["albedo"].to_numpy(),
        "weather": pd.read_csv("predicted.csv")["average_photon_energy"].to_numpy(),
        "device": device.spectrum(np.linspace(0.1, 0.3, 5), np.array([0.01, 0.02, 0.03])),
    }


def write_files(release):
    from albedometer.models.file import SHIPPED_FOLDER, load_model

    from albedometer_export import device_model

    assert Path(albedometer.__file__).is_relative_to(release)
    run(
        "simulate",
        "--days",
        0.01,
        "--start",
        "2025-06-21T12:00",
        "--sample-period",
        10,
        "-o",
        "sim",
    )
    run("pull", "archive.sqlite", "--card", "sim/log", "--station", STATION)
    run("init", "--latitude", 52.01, "--longitude", 4.36, "--name", "roof", "-o", "roof.toml")
    for ending in RESULT_FORMATS:
        run("reconstruct", "archive.sqlite", "--station", STATION, "-o", f"simulated.{ending}")
    run(
        "reconstruct",
        release / "tests/data/tudelft_raw.csv",
        "--station",
        "tudelft",
        "-o",
        "tudelft.nc",
    )
    for kind in ("sky", "ground", "weather"):
        load_model(SHIPPED_FOLDER / f"{kind}.npz", kind, sys.maxsize).save(Path(f"{kind}.npz"))
    device_model().file.save(Path("device.npz"))

    np.savez("readings.npz", **numbers(albedometer.read_log("sim/log", STATION)))
    np.savez("model_outputs.npz", **model_outputs(Path()))
    for ending in RESULT_FORMATS:
        hours = albedometer.aggregate(f"simulated.{ending}", "hour", station=STATION)
        np.savez(f"hours_{ending}.npz", **numbers(hours))
    Path("interface.json").write_text(json.dumps(interface()))


if __name__ == "__main__":
    write_files(Path(sys.argv[1]))
