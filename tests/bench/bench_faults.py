"""How period values withstand faults, and whether two doubtful flags should stay in them.

The readings are simulated from a measured year at Golden and from measured grounds.
"""

import importlib
import sys
import warnings

import numpy as np
import pandas as pd

from albedometer import Flag, Site, aggregate, reconstruct
from albedometer.core.flags import NOT_GOOD, OF_HISTORY, has
from support.logs import CHANNELS
from support.scoring import SCORE, load_score_or_exit

SEEDS = 5
AT_MOST, AT_LEAST = {"wrong_days": 10, "worst_month": 1.5}, {"kept": 97, "snow_kept": 95}


def injected_faults(faults):
    runs = pd.concat(pd.DataFrame(faults.score_faults(seed=seed)) for seed in range(SEEDS))
    worst = {"wrong_days": "mean", "worst_month": "max", "kept": "min", "snow_kept": "min"}
    table = runs.groupby("fault").agg(worst)
    print(f"Percent, over three grounds and {SEEDS} seeds ({worst}):\n{table.round(1)}\n")
    return all(table[name].max() <= limit for name, limit in AT_MOST.items()) and all(
        table[name].min() >= limit for name, limit in AT_LEAST.items()
    )


def poor_ground_fit(score):
    """Measured grounds under ASTM G173, read by a healthy unit and by one with a wrong channel."""
    _, nm, values = score.load_ground(score.DATA / "train/ground")
    reflected = score.G173 * score.resample(score.NM, nm, values)
    rng, count = np.random.default_rng(0), len(reflected)
    sides = np.tile(score.G173, (count, 1)), reflected
    readings = np.hstack([score.read_channels(side, "silicon", rng) for side in sides])
    healthy = reconstruct(pd.DataFrame(readings, columns=CHANNELS), spectra=False)
    readings[np.arange(count), rng.integers(6, size=count)] *= rng.choice([0.85, 1.15], count)
    faulty = reconstruct(pd.DataFrame(readings, columns=CHANNELS), spectra=False)
    error = abs(faulty["broadband_albedo"] - healthy["broadband_albedo"])
    by_chance, poor = (
        has(run["flags"].to_numpy(), Flag.POOR_GROUND_FIT) for run in (healthy, faulty)
    )
    print(
        f"poor_ground_fit marks {by_chance.sum()} of {count:,} grounds, and {poor.mean():.0%} with "
        f"a channel 15 % off. That moves the broadband albedo by {error[poor].mean():.3f} where it "
        f"is marked and by {error[~poor].mean():.3f} where it is not."
    )


def measured_pairs(score):
    """By name, the readings of a real pyranometer pair and its site."""
    for name, file in (("Golden", "nrel_golden_15min"), ("PROMICE", "promice_kpcl_hourly")):
        path = score.DATA / f"series/{file}.csv.gz"
        table = pd.read_csv(path, index_col="time_utc", parse_dates=True)
        gri = table["gri"] if "gri" in table else table["ghi"] * table["albedo"]
        site = Site(*table[["latitude", "longitude", "altitude"]].iloc[0])
        yield name, (pd.DataFrame({"ghi": table["ghi"], "gri": gri}), site)


def pyranometer_pairs(pairs):
    for name, (readings, site) in pairs.items():
        result = reconstruct(readings, site)
        hours, flags = result["interval"].to_numpy() / 3600, result["flags"].to_numpy()
        otherwise_good = ~has(flags, NOT_GOOD & ~OF_HISTORY)
        flagged_h = hours[otherwise_good & has(flags, OF_HISTORY)].sum()
        print(
            f"{name}: the history flags {flagged_h:,.0f} of {hours[otherwise_good].sum():,.0f} h."
        )
    readings, site = pairs["Golden"]
    local = readings.index.tz_convert(None) - pd.Timedelta(hours=7)
    sums = readings.groupby(local.to_period("M")).sum()
    healthy = reconstruct(readings, site)
    error = aggregate(healthy, "month")["broadband_albedo"] - (sums["gri"] / sums["ghi"]).to_numpy()
    print(f"Golden's months are within {abs(error).max():.4f} of the plain ratio of sums.")
    truth, day = aggregate(healthy, "day")["broadband_albedo"], (local - local[0].floor("D")).days
    for passed in (0.35, 0.55, 0.75):
        caught = []
        for spell in range(7):  # Four days in every 28, until each day has been covered once.
            ghi = readings["ghi"].mask(day // 4 % 7 == spell, passed * readings["ghi"])
            days = aggregate(reconstruct(readings.assign(ghi=ghi), site), "day")["broadband_albedo"]
            covered = (np.arange(len(truth)) // 4 % 7 == spell) & truth.notnull().to_numpy()
            caught += list(~(abs(days / truth - 1) > 0.1).to_numpy()[covered])
        print(
            f"A cover that passes {passed:.0%}: {np.mean(caught):.0%} of {len(caught)} days caught."
        )


def bsrn_rare(score, pairs):
    """Measured series, as if read by the photodiodes under light of the standard colour."""
    per_watt = score.FLAT @ score.G173 / 1000.4
    for name, (table, site) in pairs.items():
        channels = np.hstack([np.outer(table[side], per_watt) for side in ("ghi", "gri")])
        result = reconstruct(pd.DataFrame(channels, table.index, CHANNELS), site, spectra=False)
        flags = result["flags"].to_numpy()
        rare = has(flags, Flag.BSRN_RARE) & ~has(flags, Flag.LOW_SUN | Flag.NIGHT)
        counted = rare & ~has(flags, NOT_GOOD)
        print(f"bsrn_rare at {name}: {rare.sum():,} records, {counted.sum():,} of them in periods.")


if __name__ == "__main__":
    score = load_score_or_exit()
    sys.path.insert(0, str(SCORE.parent))
    warnings.simplefilter("ignore")
    poor_ground_fit(score)
    pairs = dict(measured_pairs(score))
    bsrn_rare(score, pairs)
    pyranometer_pairs(pairs)
    sys.exit(not injected_faults(importlib.import_module("score_faults")))
