"""Instrument and station files for the real AS7343 and MFRSR, made from their measured curves."""

import pandas as pd
import tomlkit


def write_instrument(path, curves, calibration=None):
    """`curves` has a `channel`, `nm` and `response`. A band is its curve's width at half height."""
    channels = []
    for name, curve in curves.groupby("channel", sort=False):
        upper_nm = curve["nm"][curve["response"] >= curve["response"].max() / 2]
        channels.append(
            {
                "name": str(name),
                "band_nm": [round(upper_nm.min()), round(upper_nm.max())],
                "nm": curve["nm"].tolist(),
                "response": curve["response"].tolist(),
            }
        )
    document = {"name": path.stem, "channel": channels}
    path.write_text(tomlkit.dumps(document | ({"calibration": calibration} if calibration else {})))
    return path


def write_station(path, table):
    """A station where the readings in the file `table` were taken."""
    site = pd.read_csv(table, nrows=1)[["latitude", "longitude", "altitude"]].iloc[0]
    path.write_text(tomlkit.dumps({"site": site.to_dict()}))
    return path
