"""Arrays with bursts of known S/N, drawn cell by cell. Nothing here comes from the package."""

from dataclasses import dataclass

import numpy as np

import pulsequorum

MJD, SAMPLE_S, DELAY_S = 60000.0, 1e-3, 1 / 2.41e-4
L_BAND = 1300.0 + 2 * np.arange(128)


def gaussian(x, fwhm):
    return 0.5 ** ((2 * x / fwhm) ** 2)


SHAPES = {
    "plain": lambda t, f: gaussian(t, 0.004) + 0 * f,
    "narrow": lambda t, f: gaussian(t, 0.004) * gaussian(f - 1390, 32),
    "scattered": lambda t, f: (t > 0) * np.exp(-abs(t) / (0.015 * (f / 1400) ** -4)) * f**4,
    "parts": lambda t, f: sum(
        gaussian(t - 0.006 * i, 0.003) * gaussian(f - 1480 + 35 * i, 60) for i in range(4)
    ),
    "wide": lambda t, f: gaussian(t, 0.15) + 0 * f,
    "seconds": lambda t, f: gaussian(t, 1.5) + 0 * f,
}


@dataclass
class Burst:
    """`snr` is that of the ideal filter over all who see it. `time_s` is at infinite frequency."""

    shape: str
    time_s: float
    snr: float
    dm: float = 300.0
    seen_by: tuple = ()

    def rows(self, table):
        """The rows of a table of events that lie on its track."""
        centre_mhz = (table["freq_low_mhz"] + table["freq_high_mhz"]) / 2
        lag_s = DELAY_S * table["dm"] * (centre_mhz**-2 - table["ref_freq_mhz"] ** -2)
        apart_s = table["time_s"] + lag_s - self.time_s - DELAY_S * self.dm / centre_mhz**2
        return table[abs(apart_s) < 0.03 + table["width_ms"] / 2e3]


def observe(folder, sefds, bursts=(), length_s=6, bands=None, change=None, seed=0, **options):
    """Read stations with these true SEFDs. `change(station, power, rng)` edits their power."""
    rng, time_s = np.random.default_rng(seed), (np.arange(length_s / SAMPLE_S) + 0.5) * SAMPLE_S
    freq = {name: (bands or {}).get(name, L_BAND) for name in sefds}
    power = {n: rng.standard_normal((time_s.size, f.size), np.float32) for n, f in freq.items()}
    for burst in bursts:
        centre_s = burst.time_s + DELAY_S * burst.dm / np.concatenate(list(freq.values())) ** 2
        reach_s = 3 if burst.shape == "seconds" else 0.3
        near = slice(*np.searchsorted(time_s, [centre_s.min() - reach_s, centre_s.max() + reach_s]))
        flux = {}
        for name in burst.seen_by or sefds:
            since_s = time_s[near, None] - burst.time_s - DELAY_S * burst.dm / freq[name] ** 2
            flux[name] = SHAPES[burst.shape](since_s, freq[name]) / sefds[name]
        ideal = np.sqrt(sum((each**2).sum() for each in flux.values()))
        for name, each in flux.items():
            power[name][near] += each * burst.snr / ideal
    for name in sefds if change else ():
        change(name, power[name], rng)
    power = {name: 100 + values for name, values in power.items()}
    return pulsequorum.read_arrays(
        power, freq_mhz=freq, sample_s=SAMPLE_S, start_mjd=MJD, folder=folder, **options
    )


def search(scans, **settings):
    return pulsequorum.find_bursts(scans, **{"dm_max": 600, "max_slides": 10} | settings)


def only(found, *bursts):
    """The candidates must be these bursts and nothing else. Returns their rows."""
    rows = [burst.rows(found.candidates) for burst in bursts]
    shown = found.events.iloc[:8].filter(regex="time_s|^dm$|width|snr|score|freq_").to_string()
    assert [len(each) for each in rows] == [1] * len(bursts), shown
    assert len(found.candidates) == len(bursts), shown
    return [each.iloc[0] for each in rows]


def interfere(station, power, rng):
    """Sparks, transmitters, a radar and a step of gain."""
    n, n_channels = power.shape
    for at in rng.integers(n, size=n // 1500):
        power[at : at + rng.integers(1, 4)] += 0.5 * (1 + rng.pareto(1.5))
    for at in rng.integers(n, size=n // 500):
        low = rng.integers(n_channels)
        power[at : at + rng.integers(2, 150), low : low + rng.integers(1, 5)] += rng.uniform(1, 9)
    power[n // 3 : n // 3 + 80 : 4, 17:19] += 15
    power[rng.integers(n) :] += 0.4
