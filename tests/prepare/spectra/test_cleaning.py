import numpy as np
import pytest

from pipeline import read, read_array
from pulsequorum.formats.model import Records
from pulsequorum.prepare.spectra.regrid import Regridded
from signals import Pulse
from write_difx import TOP_MHZ, Job, times_s


@pytest.mark.parametrize("seed", range(5))
def test_regridding_agrees_with_fine_sampling(seed):
    rng = np.random.default_rng(seed)
    widths = rng.integers(30, 140, 60)
    edges, power = np.r_[0, np.cumsum(widths)], rng.uniform(1, 2, (60, 3)).astype(np.float32)
    order = rng.permutation(60)
    records = Records(
        band=np.zeros(60, int),
        start_s=edges[order] / 1e5,
        stop_s=edges[order + 1] / 1e5,
        weight=np.ones(60),
        power=power[order],
    )
    n = edges[-1] // 100
    expected = power.repeat(widths, axis=0)[: 100 * n].reshape(n, 100, 3).mean(axis=1)
    np.testing.assert_allclose(
        Regridded([records], [3], 0, 1e-3, n, 1e-3).power[0], expected, rtol=1e-5
    )


@pytest.mark.parametrize("keep_delay_model", [True, False])
def test_switched_calibration_is_removed_where_it_is(tmp_path, keep_delay_model):
    job = Job(delays_us={"BR": 20917.2, "FD": 19376.6, "LA": 3100.0})
    plain, switched = job.records(), job.records(calibration=0.05)
    quiet = plain["h"][:, 1] == 2
    switched[quiet] = plain[quiet]
    path = job.dump(tmp_path / "a/job", switched)
    if not keep_delay_model:
        path.with_suffix(".im").unlink()
    cleaned, reference = (
        read(tmp_path / "a", path),
        read(tmp_path / "b", job.dump(tmp_path / "b/job", plain)),
    )
    left_in = read(tmp_path / "c", path, calibration_hz=0)

    def residual(result, name):
        """In units of the noise of the sum over channels."""
        return (result.station(name)[0] - reference.station(name)[0]).sum(axis=0).std() / np.sqrt(
            72
        )

    for name in ("BR", "FD"):
        assert residual(left_in, name) > 3
        assert residual(cleaned, name) < 0.1
        assert cleaned.quality(name)["calibration_fraction"] == pytest.approx(0.05, rel=0.1)
    assert cleaned.quality("LA")["calibration_fraction"] is None


def test_bad_channels_are_flagged_for_the_right_reason(tmp_path):
    def spoil(station, power):
        rng = np.random.default_rng(1)
        power[:, 10], power[:, 11], power[:, 20] = 0.0, 1.0, power[:, 20] + 0.6
        power[:, 30] += 0.3 * rng.standard_normal(len(power))
        power[:, 40] += 0.1 * (np.arange(len(power)) // 100 % 2)

    flagged = read_array(tmp_path, n_stations=1, change=spoil).quality()["flagged_mhz"]
    assert flagged.pop("masked") == []
    assert flagged == {"dead": [1410.5, 1411.5], "tone": [1420.5], "noisy": [1430.5, 1440.5]}


def test_constants_nan_and_inf_do_not_spread(tmp_path):
    pulse = Pulse(2.0, 100, 1.0, 1463.5)

    def spoil(station, power):
        if station == "BR":
            power[:] = 7.0
        elif station == "FD":
            power[:, :32] = 1.0
        elif station == "HN":
            power[500, 3], power[900, 4], power[:, 5] = np.nan, np.inf, 2.0

    result = read_array(tmp_path, [pulse], change=spoil)
    spectra = result.station("HN")[0]
    assert np.count_nonzero(np.isnan(spectra)) == 4000 + 2
    for name in ("FD", "HN"):
        assert np.nanstd(result.station(name)[0][:, :1900]) == pytest.approx(1, abs=0.02)
    assert "BR has no usable data" in result.notes[0]
    found = result.search()
    found.assert_finds(pulse)
    assert found.candidates["n_stations"][0] == 3


def test_gains_and_a_steep_bandpass_give_the_same_scores(tmp_path):
    pulse = Pulse(2.0, 100, 0.6, 1463.5)

    def scale(station, power):
        power *= {"BR": 1e-3, "FD": 1e3}.get(station, 1) * np.geomspace(1, 300, 64)

    plain = read_array(tmp_path / "a", [pulse]).search()
    scaled = read_array(tmp_path / "b", [pulse], change=scale).search()
    scaled.assert_finds(pulse)
    columns = ["score", "snr", "dm", "time_s"]
    np.testing.assert_allclose(scaled.events[columns][:5], plain.events[columns][:5], rtol=2e-3)


def test_drifting_gain_leaves_no_steps_between_spans(tmp_path):
    def drift(station, power):
        power *= 1 + 0.01 * np.arange(len(power))[:, None] / 1000

    spectra = read_array(tmp_path, n_stations=1, length_s=20, change=drift).station()[0]
    assert np.abs(spectra[:, 500:-500].reshape(64, -1, 100).mean(axis=(0, 2))).max() < 0.06


def test_coarser_sampling_on_request(tmp_path):
    pulse = Pulse(1.5, 100, 1.0, TOP_MHZ, sigma_s=0.004)
    result = read(tmp_path, Job().dump(tmp_path / "job", Job().records([pulse])), sample_ms=4)
    assert result.station()[0].shape == (72, 750)
    result.search().assert_finds(pulse, within_s=0.003)


def test_kurtosis_flags_local_interference_but_not_a_bright_pulse(tmp_path):
    job = Job()
    records = job.records()
    kurtosis = records[np.rint(times_s(records) * 1e5) % 1000 == 48].copy()
    kurtosis["h"][:, 4] += 4_520_000
    kurtosis["h"][:, 5] = 10_000_000
    kurtosis["power"] -= 1
    step, stream, band = np.floor(times_s(kurtosis) * 100), kurtosis["h"][:, 1], kurtosis["h"][:, 6]
    kurtosis["power"][(step == 50) & (stream == 1) & (band == 0), 7] = 2.0
    kurtosis["power"][step == 200] = 2.0
    (tmp_path / "job.kurtosis").write_bytes(kurtosis.tobytes())
    dump = job.dump(tmp_path / "job", records)
    result = read(tmp_path, {"data": str(dump), "kurtosis": str(tmp_path / "job.kurtosis")})
    assert np.argwhere(np.isnan(result.station("FD")[0])).tolist() == [
        [7, t] for t in range(500, 510)
    ]
    assert not np.isnan(result.station("BR")[0]).any()


def test_filler_and_zeroed_packets_are_missing_data(tmp_path):
    pulse = Pulse(7.0, 100, 1.0, 1463.5)

    def lose(station, power):
        power[500:5500], power[6000:6020, :16] = 1.0, 0.0

    result = read_array(tmp_path, [pulse], n_stations=1, length_s=8, change=lose)
    assert np.count_nonzero(np.isnan(result.station()[0])) == 5000 * 64 + 20 * 16
    found = result.search()
    found.assert_finds(pulse)
    assert found.candidates["snr"][0] == pytest.approx(12, abs=3)


@pytest.mark.parametrize("unit", [1e-25, 1e22])
def test_any_unit_of_power(tmp_path, unit):
    def scale(station, power):
        power *= unit

    assert read_array(tmp_path, n_stations=1, change=scale).station()[0].std() == pytest.approx(
        1, abs=0.01
    )
