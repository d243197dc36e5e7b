"""The fit, on simulated cut-outs that share no code with it."""

from dataclasses import replace

import numpy as np
import pytest

from pulsequorum.followup.measure.burst import measure
from pulsequorum.products.cutouts import Cutout, Waterfall

K, SAMPLE_S, DM, TIME_S, SEFD_JY = 1 / 2.41e-4, 5e-4, 300.0, 0.0643, 100.0
L_BAND = np.linspace(1202, 1454, 64)


def bell(x, fwhm):
    return np.exp(-4 * np.log(2) * (x / fwhm) ** 2)


def plain(t, f):
    return bell(t, 3e-3)


def simulated(flux, snr, seed, freq=L_BAND, gains=(1,), dm_off=0.0, change=None, width_ms=3):
    """The arguments of `measure` for a burst of shape `flux`, and its fluence in Jy ms."""
    rng, step = np.random.default_rng(seed), np.diff(freq).min()
    fine = (np.arange(256 * 4) + 0.5) * SAMPLE_S / 4 - TIME_S
    lag = K * dm_off * (freq**-2 - freq[-1] ** -2)
    jy = flux(fine - lag[:, None], freq[:, None]).reshape(freq.size, 256, 4).mean(axis=2)
    per_jy = np.sqrt(step * 1e6 * SAMPLE_S) / SEFD_JY
    jy *= snr / (per_jy * np.linalg.norm(jy) * np.linalg.norm(gains))
    stations, ones = {}, np.ones(freq.size)
    for name, gain in zip("ABCD", gains, strict=False):
        power = gain * per_jy * jy + rng.standard_normal(jy.shape)
        if change:
            change(name, power)
        stations[name] = Waterfall(
            power=power.astype("f4"),
            freq_mhz=freq,
            weight=ones * step**0.5,
            row=np.rint((freq - freq[0]) / step).astype(int),
            width_mhz=ones * step,
            channel_mhz=ones * 1e-4,
        )
    lit = freq[jy.sum(axis=1) > 0.3 * jy.sum(axis=1).max()]
    event = {"time_s": TIME_S, "width_ms": width_ms, "snr": snr, "ref_freq_mhz": freq[-1]}
    event |= {"freq_low_mhz": lit[0], "freq_high_mhz": lit[-1]}
    cutout = Cutout(dm=DM, start_s=0, sample_s=SAMPLE_S, stations=stations)
    by_name = dict(zip(stations, gains, strict=True))
    arguments = event, cutout, by_name, {name: SEFD_JY / gain for name, gain in by_name.items()}
    return arguments, jy.sum(axis=1).mean() * SAMPLE_S * 1e3


def test_errors_cover_at_their_rate_and_noise_gets_no_tail():
    pulls = []
    for seed in range(60):
        arguments, fluence = simulated(plain, 20, seed, dm_off=0.8)
        m = measure(*arguments)
        assert np.isnan(m.scattering_ms) and m.n_components == 1
        infinite_ms = 1e3 * (m.time_s - TIME_S - K * (m.dm - DM - 0.8) / L_BAND[-1] ** 2)
        pulls.append(
            [
                (m.dm - DM - 0.8) / m.dm_error,
                1e3 * (m.time_s - TIME_S) / m.time_error_ms,
                infinite_ms / m.barycentre_error_ms,
                (m.width_ms - np.hypot(3, 2.355 * 0.5 / 12**0.5)) / m.width_error_ms,
                (m.fluence_jy_ms - fluence) / m.fluence_error_jy_ms,
            ]
        )
    assert np.std(pulls, axis=0) == pytest.approx(1, abs=0.3)
    assert np.mean(pulls, axis=0) == pytest.approx(0, abs=0.5)


def test_a_tail_is_measured_at_low_frequency_and_does_not_raise_the_dm():
    def scattered(t, f):
        decay = 4e-3 * (f / 600) ** -4
        return np.exp(-np.maximum(t, 0) / decay) / decay * (1 + np.tanh(t / 6e-4))

    arguments, fluence = simulated(scattered, 60, 1, freq=np.linspace(450, 800, 64))
    m = measure(*arguments)
    assert m.scattering_ms * (m.scattering_freq_mhz / 600) ** 4 == pytest.approx(4, rel=0.1)
    assert m.dm == pytest.approx(DM, abs=3 * m.dm_error)
    assert m.fluence_jy_ms == pytest.approx(fluence, rel=0.1)


def drifting(t, f):
    return sum(bell(t - 4e-3 * i, 2.5e-3) * bell(f - 1330 + 45 * i, 60) for i in (-0.5, 0.5))


@pytest.mark.parametrize(("snr", "parts"), [(35, 2), (10, 1)])
def test_drift_is_not_taken_for_dispersion(snr, parts):
    # A search would have put the cut-out at the DM that lines the parts up.
    arguments, _ = simulated(drifting, snr, 2, dm_off=-20, width_ms=4)
    arguments[0]["time_s"] -= K * 20 * (1330**-2 - L_BAND[-1] ** -2)
    m = measure(*arguments)
    assert m.n_components == parts
    assert m.dm == pytest.approx(DM - 20, abs=3 * m.dm_error)
    assert any("drift" in note for note in m.notes) == (parts == 1)


def test_a_faint_burst_that_a_boxcar_fits_badly_is_measured_in_any_noise():
    for seed in range(8):
        arguments, _ = simulated(drifting, 10, seed, dm_off=-20, width_ms=4)
        arguments[0]["time_s"] -= K * 20 * (1330**-2 - L_BAND[-1] ** -2)
        assert measure(*arguments).n_components == 1, seed


SCINTLES = np.random.default_rng(5).exponential(size=16).repeat(4)[:, None]


@pytest.mark.parametrize(
    ("flux", "snr", "freq"),
    [
        (lambda t, f: plain(t, f) * SCINTLES, 40, L_BAND),
        (lambda t, f: plain(t, f) * (f / 1300) ** -9, 40, L_BAND),
        (lambda t, f: plain(t, f) * (f > 1380), 40, L_BAND),
        (lambda t, f: plain(t, f) + 0.6 * plain(t - 0.012, f), 40, L_BAND),
        (lambda t, f: 1.0 * (np.abs(t) < 2e-3) + 0 * f, 3000, L_BAND),
        (plain, 40, np.r_[1400:1432:4, 1640:1672:4].astype(float)),
    ],
    ids=["scintillating", "steep", "sharp band", "double", "bright and square", "gap"],
)
def test_fluence_holds_for_shapes_that_the_model_lacks(flux, snr, freq):
    arguments, fluence = simulated(flux, snr, 3, freq=freq)
    assert measure(*arguments).fluence_jy_ms == pytest.approx(fluence, rel=0.12)


def test_a_burst_narrower_than_a_sample_has_a_limit_for_its_width():
    arguments, _ = simulated(lambda t, f: bell(t, 1.5e-4) + 0 * f, 20, 1, width_ms=0.5)
    m = measure(*arguments)
    assert m.is_width_limit and m.width_ms < 2 * SAMPLE_S * 1e3


def test_coherently_dedispersed_channels_are_not_taken_for_smeared_ones():
    (event, cutout, *rest), fluence = simulated(plain, 60, 9)
    coarse = replace(cutout.stations["A"], channel_mhz=np.full(64, 8.0))  # would smear by 8 ms
    m = measure(event, replace(cutout, stations={"A": coarse}), *rest)
    assert (m.width_ms, m.fluence_jy_ms) == pytest.approx((3, fluence), rel=0.08)
    assert m.n_components == 1


def transmitter(name, power):
    power[40:42, 122:150] += 6


def local(name, power):
    power[:, 125:133] += 3 * (name == "B")


@pytest.mark.parametrize(
    ("change", "gains", "word"), [(transmitter, (1,), "1364 MHz"), (local, (1, 1, 1), "B was left")]
)
def test_interference_on_the_burst_is_left_out_and_named(change, gains, word):
    arguments, fluence = simulated(plain, 30, 4, gains=gains, change=change)
    m = measure(*arguments)
    assert m.fluence_jy_ms == pytest.approx(fluence, rel=0.15)
    assert word in " ".join(m.notes)


def test_a_step_of_gain_within_the_burst_is_taken_out():
    def step(name, power):
        power[:, 134:] += 4  # undispersed, in a cut-out of DM 0

    (event, cutout, *rest), fluence = simulated(plain, 30, 4, change=step)
    m = measure(event, replace(cutout, dm=0.0), *rest)
    assert m.fluence_jy_ms == pytest.approx(fluence, rel=0.15)


def test_stations_without_an_sefd_shape_the_fit_but_not_the_fluence():
    (event, cutout, gains, sefds), fluence = simulated(plain, 60, 6, gains=(3, 1))
    m = measure(event, cutout, gains | {"A": 1}, {"B": sefds["B"]})
    assert m.fluence_jy_ms == pytest.approx(fluence, abs=3 * m.fluence_error_jy_ms)
    none = measure(event, cutout, gains, {})
    assert np.isnan(none.fluence_jy_ms) and none.dm_error > 0 and "SEFD" in none.notes[0]


def test_a_wrong_sefd_is_pointed_out():
    (event, cutout, gains, sefds), _ = simulated(plain, 60, 7, gains=(1, 1))
    m = measure(event, cutout, gains, sefds | {"B": sefds["B"] * 3})
    assert any(note.startswith("B gives") for note in m.notes)


@pytest.mark.parametrize("change", [None, lambda name, power: power.fill(np.nan)])
def test_noise_or_no_data_gives_no_numbers(change):
    m = measure(*simulated(plain, 1e-3, 8, change=change)[0])
    assert np.isnan([m.dm, m.fluence_jy_ms]).all() and m.notes
