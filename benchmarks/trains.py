"""Bursts close together, simulated from a formula, and how their peaks and fluences come out.

spacings   pairs and trains at spacings from 4 to 150 ms, with peaks of equal and unequal strength
storm      200 bursts of S/N 8 to 1,000 in 100 s, a third of them soon after another
"""

import argparse
import struct
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import harness
from measure import analyse
from pulsequorum.config.settings import Config

K, DM, SEFD_JY, SAMPLE_S = 1 / 2.41e-4, 300.0, 20.0, 5e-4
FREQ_MHZ = 1500 - 2.0 * np.arange(128)
_APART_S = 0.25  # peaks closer than this are scored as one group


def write(path: Path, peaks: pd.DataFrame, duration_s: float, seed: int) -> pd.DataFrame:
    """A filterbank of floats with Gaussian `peaks` in noise. Returns them with their fluences."""
    rng, step_mhz = np.random.default_rng(seed), abs(FREQ_MHZ[1] - FREQ_MHZ[0])
    data = rng.standard_normal((round(duration_s / SAMPLE_S), FREQ_MHZ.size), dtype="f4")
    lag_s, smear_s = (
        K * DM * (FREQ_MHZ**-2 - FREQ_MHZ[0] ** -2),
        2 * K * DM * step_mhz / FREQ_MHZ**3,
    )
    fluences = []
    for peak in peaks.to_dict("records"):
        sigma_s = np.sqrt((peak["width_ms"] / 2355) ** 2 + (smear_s**2 + SAMPLE_S**2) / 12)
        first = int((peak["time_s"] - 0.05) / SAMPLE_S)
        time_s = (first + 0.5 + np.arange(round((lag_s.max() + 0.1) / SAMPLE_S))) * SAMPLE_S
        shape = np.exp(-0.5 * ((time_s[:, None] - peak["time_s"] - lag_s) / sigma_s) ** 2) / sigma_s
        shape *= np.exp(-0.5 * (2.355 * (FREQ_MHZ - peak["centre_mhz"]) / peak["band_mhz"]) ** 2)
        shape *= peak["snr"] / np.linalg.norm(shape)
        data[first : first + len(shape)] += shape
        noise_jy = SEFD_JY / np.sqrt(2e6 * step_mhz * SAMPLE_S)
        fluences.append(1e3 * SAMPLE_S * noise_jy * shape.sum(axis=0).mean())

    def word(text: str) -> bytes:
        return struct.pack("<i", len(text)) + text.encode()

    whole = {"nchans": FREQ_MHZ.size, "nbits": 32, "nifs": 1}
    real = {"fch1": FREQ_MHZ[0], "foff": -step_mhz, "tsamp": SAMPLE_S, "tstart": 60000.125}
    header = b"".join(word(key) + struct.pack("<i", value) for key, value in whole.items())
    header += b"".join(word(key) + struct.pack("<d", value) for key, value in real.items())
    path.write_bytes(word("HEADER_START") + header + word("HEADER_END") + (100 + data).tobytes())
    return peaks.assign(fluence_jy_ms=fluences)


def spacings() -> pd.DataFrame:
    """Each kind of group at each spacing."""
    kinds = [40, 20], [15, 300], [25] * 4, [25] * 8
    groups = [(gap, snrs) for gap in (4, 8, 12, 20, 35, 50, 65, 85, 150) for snrs in kinds]
    rows = [
        {"time_s": 1 + 1.7 * number + i * gap_ms / 1e3, "snr": snr}
        for number, (gap_ms, snrs) in enumerate(groups)
        for i, snr in enumerate(snrs)
    ]
    return pd.DataFrame(rows).assign(width_ms=2.0, centre_mhz=1370.0, band_mhz=1e4)


def storm(seed: int, count: int = 200) -> pd.DataFrame:
    """Strengths, widths, bandwidths and the short waits are even in their logarithms."""
    rng = np.random.default_rng(seed)

    def between(low: float, high: float) -> np.ndarray:
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    time_s, waits_s = rng.uniform(1, 98, count), between(0.005, 0.1)
    for i in np.flatnonzero(rng.random(count - 1) < 1 / 3):
        time_s[i + 1] = time_s[i] + waits_s[i]
    drawn = {"time_s": time_s, "snr": between(8, 1000), "width_ms": between(1, 8)}
    drawn |= {"centre_mhz": rng.uniform(1280, 1470, count), "band_mhz": between(80, 800)}
    return pd.DataFrame(drawn).sort_values("time_s", ignore_index=True)


def scored(peaks: pd.DataFrame, bursts: pd.DataFrame, parts: pd.DataFrame) -> pd.DataFrame:
    """By group of true `peaks`: how many are components, and the rows' fluence over theirs."""
    rows = []
    for _, own in peaks.groupby((peaks["time_s"].diff() > _APART_S).cumsum()):
        span = own["time_s"].min() - _APART_S / 2, own["time_s"].max() + _APART_S / 2
        found, listed = (table[table["time_s"].between(*span)] for table in (bursts, parts))
        apart_ms = 1e3 * np.abs(own["time_s"].to_numpy() - listed["time_s"].to_numpy()[:, None])
        rows.append(
            {
                "time_s": own["time_s"].min(),
                "wait_ms": 1e3 * own["time_s"].diff().min(),
                "least_snr": own["snr"].min(),
                "most_snr": own["snr"].max(),
                "peaks": len(own),
                "matched": (apart_ms < 1 + own["width_ms"].to_numpy() / 2).any(axis=0).sum(),
                "components": len(listed),
                "rows": len(found),
                "ratio": found["fluence_jy_ms"].sum() / own["fluence_jy_ms"].sum(),
                "error": np.linalg.norm(found["fluence_error_jy_ms"].dropna())
                / own["fluence_jy_ms"].sum(),
                "worst_dm_z": ((found["dm"] - DM) / found["dm_error"]).abs().max(),
            }
        )
    return pd.DataFrame(rows)


def report(folder: Path, peaks: pd.DataFrame) -> None:
    """Print the score of the tables in `folder`."""
    bursts, parts = (pd.read_parquet(folder / f"{n}.parquet") for n in ("bursts", "components"))
    groups = scored(peaks, bursts, parts)
    is_right = (groups["ratio"] - 1).abs() < 0.1
    is_whole = groups["matched"] == groups["peaks"]
    is_odd = ~is_right | ~is_whole | (groups["components"] > groups["peaks"])
    harness.show("Groups that are not exactly right", groups[is_odd | (groups["worst_dm_z"] > 3)])
    dm_z = ((bursts["dm"] - DM) / bursts["dm_error"]).abs()
    share = bursts["fluence_jy_ms"].sum() / peaks["fluence_jy_ms"].sum()
    print(
        f"\n{groups['matched'].sum()} of {len(peaks)} peaks are among {len(parts)} components of "
        f"{len(bursts)} rows, with {share:.3f}"
        f" of their fluence.\n{is_right.sum()} of {len(groups)} groups have theirs within 10%. "
        f"{(dm_z < 2).sum()} of {dm_z.count()} DMs are within two errors. "
        f"{bursts['scattering_ms'].count()} rows have a tail."
    )


def run(folder: Path, peaks: pd.DataFrame, seed: int) -> pd.DataFrame:
    """Simulate, search and measure in `folder`. Returns the peaks with their fluences."""
    peaks = write(folder / "a.fil", peaks, np.ceil(peaks["time_s"].max() + 1.5), seed)
    observation = {"stations": {"EF": str(folder / "a.fil")}, "sefd_jy": {"EF": SEFD_JY}}
    cpu_s = analyse(folder, observation, Config.of({"search": {"dm_max": 600}}))
    print(f"Measuring took {cpu_s:.1f} s of CPU.")
    return peaks


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=["spacings", "storm"])
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        peaks = storm(args.seed) if args.part == "storm" else spacings()
        report(Path(scratch), run(Path(scratch), peaks, args.seed))


if __name__ == "__main__":
    main()
