"""How well bursts are measured, from the stations' files to `bursts.parquet`.

campaign      simulated arrays with interference, against the truth
observatory   the same with real receivers' faults, and interference that several stations share
real          real bursts, against a plain sum of their samples (give --shared)
"""

import argparse
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import harness
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.formats.filterbank import sigproc
from pulsequorum.prepare.spectra.scan import read_scan
from pulsequorum.products.index import read_scan as indexed_scan
from pulsequorum.products.tables import read_table
from pulsequorum.run.stages import candidates, index, measure, quality, search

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
    paths, parts = (found, [cutouts], survey, report, output), folder / "components.parquet"
    measure.run(*paths, name=folder.name, sefd_jy=sefds, components=parts)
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


def simulated(part: str, arrays: Sequence[str] | None, snr: float, seeds: int, first: int) -> None:
    """Print how far the measurements of a simulator's bursts lie from the truth."""
    tool, parts, cpu_s = vars(harness.simulator(part)), [], 0.0
    names = [name for name in arrays or tool["ARRAYS"] for _ in range(seeds)]
    for seed, name in enumerate(names, first):
        with tempfile.TemporaryDirectory() as scratch:
            folder, stations = Path(scratch), tool["ARRAYS"][name]
            observation, bursts = tool["make"](folder, stations, snr, seed)
            observation["sefd_jy"] = {station: own[0] for station, own in stations.items()}
            cpu_s += analyse(folder, observation, Config.of({"search": {"dm_max": 700}}))
            table = read_table(folder / "bursts.parquet", "bursts")[0]
            parts.append(compared(tool, table, bursts, stations).assign(array=name))
    rows = pd.concat(parts, ignore_index=True)
    for key in ("shape", "array"):
        lines = {name: summary(own) for name, own in [*rows.groupby(key), ("all", rows)]}
        harness.show(f"Simulated bursts of S/N {snr:g}, by {key}", pd.DataFrame(lines).T)
    worst = rows[(rows[["fluence_z", "dm_z"]].abs() > 4).any(axis=1) | ~rows["is_measured"]]
    columns = ["array", "shape", "time_s", "ratio", "fluence_z", "dm_z", "measure_note"]
    harness.show("Unmeasured, or off by over four errors", worst[columns])
    print(f"\nMeasuring took {1e3 * cpu_s / len(rows):.0f} ms of CPU a burst.")


def plain_sums(paths: Sequence[Path], table: pd.DataFrame, sefd_jy: float) -> pd.DataFrame:
    """Each row's fluence in its own band, as a sum of the samples of SIGPROC files without gaps.

    The sum has no model and no cleaning. It spans five widths, smearing and any tail, above the
    mean of as long a time before and after. Its error is the scatter of such sums at other times.
    """
    files = [sigproc.header(path) for path in paths]
    power = np.concatenate([sigproc.read(f, 0, f.n_samples).sum(axis=1) for f in files])
    sample_s, step_mhz = files[0].sample_s, files[0].step_mhz
    freq_mhz = files[0].first_mhz + step_mhz * np.arange(power.shape[1])
    changes = np.diff(power, axis=0)
    is_usual = np.abs(changes) <= 4 * 1.4826 * np.median(np.abs(changes), axis=0)
    noise = np.sqrt((changes**2 * is_usual).sum(axis=0) / is_usual.sum(axis=0) / 2)
    jy_ms, sums = 1e3 * sample_s * sefd_jy / np.sqrt(2e6 * step_mhz * sample_s), []
    for row in table.to_dict("records"):
        is_lit = (freq_mhz > row["freq_low_mhz"]) & (freq_mhz < row["freq_high_mhz"]) & (noise > 0)
        lag = row["dm"] / 2.41e-4 * (freq_mhz**-2 - freq_mhz[-1] ** -2) / sample_s
        own = [np.roll(power[:, c] / noise[c], -round(lag[c])) for c in np.flatnonzero(is_lit)]
        smear_ms = 8.3e6 * row["dm"] * step_mhz / row["freq_low_mhz"] ** 3
        half_ms = 2.5 * row["width_ms"] + 2 * np.nan_to_num(row["scattering_ms"]) + smear_ms / 2
        half = round(half_ms / 1e3 / sample_s)
        size = 2 * half + 1
        kernel = np.r_[np.full(size, -0.5), np.ones(size), np.full(size, -0.5)]
        series = jy_ms * np.convolve(np.mean(own, axis=0, dtype=float), kernel, "same")
        error = 1.4826 * np.median(np.abs(series - np.median(series)))
        sums.append((series[int(row["time_s"] / sample_s)], error))
    return table.assign(**dict(zip(("sum", "sum_error"), np.transpose(sums), strict=True)))


def real(shared: Path) -> None:
    """Print the fitted and the summed fluences. Any SEFD would do, as both scale with it."""
    data, lines = shared / "data" / "real", {}
    with tempfile.TemporaryDirectory() as scratch:
        root, case = Path(scratch), shared / "cases" / "real_staircase_burst.py"
        subprocess.run([sys.executable, case, root], check=True)
        sources = {
            "ASKAP burst": ([data / "askap_frb.fil"], 2000, {}),
            "FRB 121102": ([root / "a.fil"], 3.5, {"coherent_dm": 557}),
            "Crab": ([data / "crab_1.fil", data / "crab_2.fil"], 1000, {"dm_max": 200}),
            "B0329+54": ([data / "B0329+54_gb20m.fil"], 500, {}),
        }
        for name, (paths, sefd_jy, settings) in sources.items():
            observation = {"stations": {"XX": list(map(str, paths))}, "sefd_jy": {"XX": sefd_jy}}
            analyse(root / name, observation, Config.of({"search": settings}))
            table = read_table(root / name / "bursts.parquet", "bursts")[0]
            own = plain_sums(paths, table[table["is_measured"]], sefd_jy)
            fitted = own["own_band_fluence_jy_ms"]
            errors = fitted * own["fluence_error_jy_ms"] / own["fluence_jy_ms"]
            lines[name] = {
                "rows": len(table),
                "measured": len(own),
                "components": own["n_components"].sum(),
                "fitted": fitted.mean(),
                "error": np.linalg.norm(errors) / len(own),
                "sum": own["sum"].mean(),
                "sum_error": np.linalg.norm(own["sum_error"]) / len(own),
                "dm": own["dm"].mean(),
                "clipped": own["is_clipped"].sum(),
            }
    harness.show("Mean fluence in Jy ms, in each burst's own band", pd.DataFrame(lines).T)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["campaign", "observatory", "real"])
    parser.add_argument("--snr", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=1, help="for each array")
    parser.add_argument("--first-seed", type=int, default=31)
    parser.add_argument("--arrays", nargs="+", help="default: all of the simulator's")
    parser.add_argument("--shared", type=Path, default=harness.ROOT.parent / "shared")
    args = parser.parse_args()
    if args.part == "real":
        real(args.shared)
    else:
        simulated(args.part, args.arrays, args.snr, args.seeds, args.first_seed)


if __name__ == "__main__":
    main()
