"""A burst in clean noise is exactly one candidate, whatever the receiver and the burst."""

from types import SimpleNamespace

import numpy as np
import pytest

import pulsequorum

DELAY_S = 1 / 2.41e-4


def draw(seed):
    """A receiver, and a burst whose sweep fits a few million samples of it."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    low_mhz = between(110, 6000)
    band_mhz = min(max(16, low_mhz * between(0.1, 1)), 8000 - low_mhz)
    n_channels = 2 ** int(rng.integers(4, 14))
    sweep_s = DELAY_S * (low_mhz**-2 - (low_mhz + band_mhz) ** -2)
    n_samples = min(16384, 2**24 // n_channels)
    sample_s = max(between(1e-4, 2e-3), 40 * sweep_s / (0.3 * n_samples))
    dm_max = min(1000, 0.3 * n_samples * sample_s / sweep_s)
    burst_mhz = between(10, 2 * band_mhz)
    margin_mhz = min(burst_mhz, band_mhz) / 2
    return SimpleNamespace(
        seed=seed,
        low_mhz=low_mhz,
        band_mhz=band_mhz,
        n_channels=n_channels,
        n_samples=n_samples,
        sample_s=sample_s,
        dm_max=dm_max,
        dm=rng.uniform(max(30, 0.1 * dm_max), 0.9 * dm_max),
        time_s=0.3 * n_samples * sample_s,
        width_s=sample_s * between(1, 24),
        centre_mhz=low_mhz + rng.uniform(margin_mhz, band_mhz - margin_mhz),
        burst_mhz=burst_mhz,
        snr=between(20, 10_000) if seed % 2 else 20.0,
        is_coherent=bool(rng.random() < 0.3),
        n_stations=int(rng.choice([1, 1, 3])) if n_channels < 2048 else 1,
    )


def search(case, folder, **settings):
    channel_mhz, rng = case.band_mhz / case.n_channels, np.random.default_rng(case.seed)
    freq_mhz = case.low_mhz + channel_mhz * (np.arange(case.n_channels) + 0.5)
    time_s = case.sample_s * (np.arange(case.n_samples)[:, None] + 0.5) - case.time_s
    late_s = DELAY_S * case.dm * (freq_mhz**-2 - freq_mhz[-1] ** -2)
    smear_s = 2 * DELAY_S * case.dm * channel_mhz / freq_mhz**3 * (not case.is_coherent)
    sigma_s = np.sqrt((case.width_s / 2.355) ** 2 + (smear_s**2 + case.sample_s**2) / 12)
    offset = (freq_mhz - case.centre_mhz) / max(case.burst_mhz, channel_mhz)
    flux = np.exp(-0.5 * ((time_s - late_s) / sigma_s) ** 2, dtype="f4")
    flux *= 0.5 ** (4 * offset**2) / sigma_s
    flux *= case.snr / np.sqrt(case.n_stations * np.sum(flux**2, dtype=float))
    power = {
        name: 1e4 + flux + rng.standard_normal(flux.shape, "f4")
        for name in ["BR", "FD", "HN"][: case.n_stations]
    }
    scans = pulsequorum.read_arrays(power, freq_mhz, case.sample_s, folder=folder)
    return pulsequorum.find_bursts(scans, dm_max=case.dm_max, max_slides=5, **settings)


def on_track(case, row):
    freq_mhz = (row["freq_low_mhz"] + row["freq_high_mhz"]) / 2
    lag_s = DELAY_S * (freq_mhz**-2 - row["ref_freq_mhz"] ** -2)
    apart_s = row["time_s"] - case.time_s + (row["dm"] - case.dm) * lag_s
    return abs(apart_s) < row["width_ms"] / 1e3 + case.width_s


@pytest.mark.parametrize("seed", range(12))
def test_a_burst_is_one_candidate(tmp_path, seed):
    case = draw(seed)
    found = search(case, tmp_path)
    assert len(found.candidates) == 1, (case, found.events.head().to_string())
    assert on_track(case, found.candidates.iloc[0])
