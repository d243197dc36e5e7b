"""The pulses and the interference of a simulated scan: its truth table."""

import numpy as np
import pandas as pd

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.astro.earth import barycentric_offset_s
from pulsequorum.simulate import array
from pulsequorum.simulate.array import Job

PULSE_FWHM_S = 0.008
_PULSE_SCATTER = 0.5  # of the logarithm of a pulse's strength
_SCINTILLATION_S = 1200.0
_INTERFERENCE_SNR = (4.0, 300.0)  # each factor of 10 in S/N is 10 times rarer
_FWHM_RANGE_S = {
    "impulse": (0.0005, 0.012),
    "narrowband": (0.002, 0.03),
    "swept": (0.002, 0.01),
    "slow": (0.03, 0.4),
    "pulse_train": (0.002, 0.008),
    "dropout": (0.005, 0.04),
}


def sensitivities(job: Job) -> np.ndarray:
    """The relative sensitivity of each station, with a mean square of one."""
    levels = np.geomspace(1, job.config.simulate.sensitivity_spread, len(job.stations))
    return job.array_rng(0).permutation(levels) / np.sqrt(np.mean(levels**2))


def truth(job: Job) -> pd.DataFrame:
    """One row for each event. `snr` is that of an ideal filter, over all stations that see it."""
    table = pd.concat([_pulses(job), *_interference(job)], ignore_index=True)
    table = table.sort_values("time_s", ignore_index=True)
    return table.assign(
        scan=f"{job.name}_No0001",
        mjd=array.MJD + (job.start_s + table["time_s"]) / 86400,
        ref_freq_mhz=job.freq_mhz.max(),
    )


def _pulses(job: Job) -> pd.DataFrame:
    time_s = np.linspace(-2, job.duration_s + 2, 50)
    utc_s = job.start_s + time_s
    emitted_s = (array.MJD - array.EPOCH_MJD) * 86400 + utc_s
    emitted_s += barycentric_offset_s(array.DIRECTION, array.MJD, utc_s)
    emitted_s -= delay_s(array.DM, job.freq_mhz.max(), np.inf)
    turns = (
        array.SPIN_HZ * emitted_s + array.SPIN_DOWN * emitted_s**2 / 2 + job.array_rng(1).random()
    )
    time_s = np.interp(np.arange(np.ceil(turns[0]), turns[-1]), turns, time_s)
    time_s = time_s[(time_s > -0.05) & (time_s < job.duration_s + 0.05)]
    # Scintillation changes the flux at all stations together: a fade, and a ripple on it.
    fade = job.config.simulate.final_flux_fraction ** (
        job.number / max(1, job.config.simulate.n_scans - 1)
    )
    ripple = 1 + 0.1 * np.sin(
        2 * np.pi * (job.start_s - array.FIRST_SCAN_S + time_s) / _SCINTILLATION_S
    )
    strength = job.rng(0).lognormal(0, _PULSE_SCATTER, time_s.size)
    columns = {
        "kind": "pulse",
        "station": "",
        "time_s": time_s,
        "dm": array.DM,
        "fwhm_ms": 1e3 * PULSE_FWHM_S,
        "snr": job.config.simulate.pulse_snr * fade * ripple * strength,
        "low_mhz": job.freq_mhz.min(),
        "high_mhz": job.freq_mhz.max(),
    }
    return pd.DataFrame(columns)


def _interference(job: Job) -> list[pd.DataFrame]:
    """Some sites are worse than others, and each is independent of the rest."""
    rates = job.array_rng(2).lognormal(0, 0.7, len(job.stations))
    rates *= job.config.simulate.interference_per_s / rates.mean()
    kinds, tables = job.config.simulate.interference_kinds, []
    for number, station in enumerate(job.stations):
        rng = job.rng(1, number)
        count = rng.poisson(rates[number] * job.duration_s)
        rows = [row for kind in rng.choice(kinds, count) for row in _burst(job, str(kind), rng)]
        if rows:
            tables.append(pd.DataFrame(rows).assign(station=station))
    return tables


def _burst(job: Job, kind: str, rng: np.random.Generator) -> list[dict[str, float | str]]:
    least, most = _INTERFERENCE_SNR
    time_s, channels = rng.uniform(0, job.duration_s), job.freq_mhz.ravel()
    row: dict[str, float | str] = {
        "kind": kind,
        "dm": rng.uniform(10, 300) if kind == "swept" else 0.0,
        "fwhm_ms": 1e3 * np.exp(rng.uniform(*np.log(_FWHM_RANGE_S[kind]))),
        "snr": min(least / (1 - rng.random()), most) * {"slow": 3, "dropout": -1}.get(kind, 1),
        "low_mhz": channels[0],
        "high_mhz": channels[-1],
    }
    if kind == "narrowband":
        centre = rng.choice(channels)
        row |= {"low_mhz": centre - 1, "high_mhz": centre + 1}
    repeats, interval_s = (
        (rng.integers(4, 12), rng.uniform(0.02, 0.06)) if kind == "pulse_train" else (1, 0)
    )
    return [row | {"time_s": time_s + i * interval_s} for i in range(repeats)]
