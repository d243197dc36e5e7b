"""How well bursts are measured: simulate campaigns with known answers, search and measure them.

python benchmarks/measure.py PATH/TO/campaign.py [--snr 30] [--seeds 1] [--arrays equal one_dish]
"""

import argparse
import runpy
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import harness
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.products.index import read_scan as indexed_scan
from pulsequorum.products.tables import read_table
from pulsequorum.reading.scan import read_scan
from pulsequorum.stages import candidates, index, measure, quality, search

SCAN = "scan0001"


def analyse(folder: Path, observation: Mapping[str, Any], config: Config) -> float:
    """Take an observation of one scan as far as `bursts.parquet`. Returns the CPU of measuring."""
    scan, sefds = folder / "scans" / SCAN, observation.get("sefd_jy")
    spectra, events, cutouts = scan / "spectra", scan / "events.parquet", scan / "cutouts.h5"
    survey, found, report = (
        folder / name for name in ("index.json", "candidates.parquet", "quality.parquet")
    )
    index.run(Observation.of(observation), survey)
    read_scan(indexed_scan(survey, SCAN), spectra, config)
    search.run(spectra, events, config, sefd_jy=sefds, cutouts=cutouts)
    candidates.run([events], found, config, name=folder.name)
    quality.run([spectra], report, events=[events])
    start, output = time.process_time(), folder / "bursts.parquet"
    options = {"name": folder.name, "sefd_jy": sefds, "components": folder / "components.parquet"}
    measure.run(found, [cutouts], survey, report, output, **options)
    return time.process_time() - start


def true_fluence_jy_ms(
    tool: Mapping[str, Any], burst: Mapping[str, Any], stations: Mapping[str, Any], step_mhz: float
) -> float:
    """Over the array's band, from the burst's ideal S/N and a noise of SEFD / sqrt(2 B t)."""
    step_s = 2.5e-4
    time_s, shape = np.arange(-0.2, 0.2, step_s)[:, None], tool["SHAPES"][burst["shape"]]
    energy, spectrum = 0.0, dict[float, float]()
    for sefd, low, high in stations.values():
        freq = np.arange(low + step_mhz / 2, high, step_mhz)
        smear_s = 2 * tool["K"] * burst["dm"] * step_mhz / freq**3
        offsets = np.linspace(-0.4, 0.4, 5)
        flux = np.mean([shape(time_s + x * smear_s, freq, burst["centre_mhz"]) for x in offsets], 0)
        energy += (flux**2).sum() * 2e6 * step_mhz * step_s / sefd**2
        spectrum |= dict(zip(freq, 1e3 * step_s * flux.sum(axis=0), strict=True))
    return float(burst["snr"] / np.sqrt(energy) * np.mean(list(spectrum.values())))


def compared(
    tool: Mapping[str, Any],
    table: pd.DataFrame,
    bursts: list[dict[str, Any]],
    stations: Mapping[str, Any],
    step_mhz: float = 1.0,
) -> pd.DataFrame:
    """Each burst that was found, with how far off its measurements are in their own errors."""
    time_s = (table["mjd"] - tool["MJD"]) * 86400 - tool["K"] * table["dm"] / table[
        "ref_freq_mhz"
    ] ** 2
    rows = []
    for burst in bursts:
        lag_s = tool["K"] * (table["dm"] - burst["dm"]) / burst["centre_mhz"] ** 2
        if (apart_s := (time_s + lag_s - burst["time_s"]).abs()).min() > 0.1:
            continue
        row = table.iloc[place := int(apart_s.argmin())].to_dict()
        fluence = true_fluence_jy_ms(tool, burst, stations, step_mhz)
        off = {
            "shape": burst["shape"],
            "ratio": row["fluence_jy_ms"] / fluence,
            "fluence_z": (row["fluence_jy_ms"] - fluence) / row["fluence_error_jy_ms"],
            "dm_z": (row["dm"] - burst["dm"]) / row["dm_error"],
            "time_z": 1e3 * (time_s.iloc[place] - burst["time_s"]) / row["barycentre_error_ms"],
        }
        rows.append(row | off)
    return pd.DataFrame(rows)


def summary(rows: pd.DataFrame) -> pd.Series:
    """One line of the result."""
    covered = {
        f"{name} in {n}": (rows[f"{name}_z"].abs() < n).mean()
        for name in ("fluence", "dm", "time")
        for n in (1, 2)
    }
    at_1400 = rows["scattering_ms"] * (rows["scattering_freq_mhz"] / 1400) ** 4
    ratio = {
        "bursts": len(rows),
        "ratio": rows["ratio"].mean(),
        "scatter": rows["ratio"].std(),
        "within 15%": ((rows["ratio"] - 1).abs() < 0.15).mean(),
    }
    shape = {"width": rows["width_ms"].median(), "tails": at_1400.count(), "tail": at_1400.mean()}
    return pd.Series(ratio | covered | shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tool", help="the campaign simulator")
    parser.add_argument("--snr", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--arrays", nargs="+", help="default: all of the simulator's")
    args = parser.parse_args()
    tool, parts, cpu_s = runpy.run_path(args.tool), [], 0.0
    arrays = [name for name in args.arrays or tool["ARRAYS"] for _ in range(args.seeds)]
    for seed, name in enumerate(arrays, 11):
        with tempfile.TemporaryDirectory() as scratch:
            folder, stations = Path(scratch), tool["ARRAYS"][name]
            observation, bursts = tool["make"](folder, stations, args.snr, seed)
            observation["sefd_jy"] = {station: own[0] for station, own in stations.items()}
            cpu_s += analyse(folder, observation, Config.of({"search": {"dm_max": 700}}))
            table = read_table(folder / "bursts.parquet", "bursts")[0]
            parts.append(compared(tool, table, bursts, stations).assign(array=name))
    rows = pd.concat(parts, ignore_index=True)
    for key in ("shape", "array"):
        lines = {name: summary(own) for name, own in [*rows.groupby(key), ("all", rows)]}
        harness.show(f"Simulated bursts of S/N {args.snr:g}, by {key}", pd.DataFrame(lines).T)
    worst = rows[(rows[["fluence_z", "dm_z"]].abs() > 4).any(axis=1) | ~rows["is_measured"]]
    columns = ["array", "shape", "time_s", "ratio", "fluence_z", "dm_z", "measure_note"]
    harness.show("Unmeasured, or off by over four errors", worst[columns])
    print(f"\nMeasuring took {1e3 * cpu_s / len(rows):.0f} ms of CPU a burst.")


if __name__ == "__main__":
    main()
