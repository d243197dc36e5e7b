"""Voltages that differ from what their headers or the user say, and clocks that break."""

import numpy as np
import pytest
import yaml

from prepare.voltages.simulated import START_S, Dish, frames, voltages
from prepare.voltages.test_band_order import BANDS, record, surveyed, vex
from prepare.voltages.test_frames import everything, stream_of
from prepare.voltages.test_spectra import indexed
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.formats.model import Band
from pulsequorum.prepare.voltages import sampler, sidebands
from pulsequorum.prepare.voltages.pulses import Pulse, PulseFinder
from pulsequorum.prepare.voltages.survey import survey

pytestmark = pytest.mark.usefixtures("quick_earth")


def control(folder):
    return yaml.safe_load((folder / "control.yaml").read_text())["observations"]["case"]


def test_a_wrong_sideband_is_mended_with_a_note(case, tmp_path):
    scan, (note,), power = indexed(tmp_path, case("wrong_sideband")["case"], dm_max=500)
    assert "O8: the sideband seems wrong in the band(s) at 1302, 1342, 1382, 1422 MHz" in note
    assert float(note.split("DM of about ")[1].split()[0]) == pytest.approx(300, abs=5)
    true_scan, notes, true_power = indexed(tmp_path, control(tmp_path), dm_max=500)
    assert "turns them round" in note and not notes and scan.bands == true_scan.bands
    np.testing.assert_array_equal(power, true_power)


def turned(arrival_s, seed, flipped=(), height=1.0):
    """The bands that are blamed, of four of 32 MHz, for a pulse at `arrival_s(freq_mhz)`."""
    bands = [
        Band(station="XX", polarisation="R", first_mhz=1300.0 + 32 * i, step_mhz=1, n_channels=32)
        for i in range(4)
    ]
    late_s = 1e-3 * np.arange(2000)[:, None, None] - arrival_s(
        np.array([b.freq_mhz for b in bands])
    )
    power = 10 + np.random.default_rng(seed).standard_normal(late_s.shape, np.float32)
    power += height * np.exp(-0.5 * (late_s / 2e-3) ** 2)
    power[:, flipped] = power[:, flipped, ::-1]
    finder = PulseFinder(bands, 1e-3, 1000, 0)
    list(finder.watch((slab, np.ones(slab.shape[:2])) for slab in np.split(power, 4)))
    found = sidebands.weigh(finder.pulses, 1e-3)
    assert found.decided == set(found.rising)
    return sorted((low_mhz - 1300) // 32 for low_mhz in found.rising)


@pytest.mark.parametrize("dm", [100, 400, 900])
def test_only_a_turned_band_is_blamed(dm):
    def burst(freq_mhz):
        return 1 + dm / 2.41e-4 * (freq_mhz**-2 - 1364**-2)

    assert turned(burst, dm, [2], 1.5) == [2]
    assert turned(burst, dm, [0, 1, 2, 3], 100) == [0, 1, 2, 3]
    for height in (0, 0.7, 1.5, 100):
        assert not turned(burst, dm, [], height)
        assert not turned(lambda f: 2 - burst(f), dm, [], height)  # a rising chirp
        assert not turned(np.ones_like, dm, [], height)


def test_a_transmitter_that_sweeps_again_and_again_turns_no_band():
    """It rises through 8 bands of 16 MHz, in 20 samples each, with any pause between passes."""
    for period in range(160, 400):
        pulses = [
            Pulse(20, period * turn + 20 * i, -19, 1400 + 16 * i, 1415 + 16 * i)
            for turn in range(5)
            for i in range(8)
        ]
        assert not sidebands.weigh(pulses, 1e-3).decided


def test_two_bands_only_warn_and_a_decision_holds_for_other_scans():
    def evidence(n_bands, sign):
        late = 300 / 2.41e-4 * np.arange(1400.0, 1465, 16) ** -2 / 1e-3
        pulses = [
            Pulse(9, (late[i] + late[i + 1]) / 2, sign * 14, 1400 + 16 * i, 1415 + 16 * i)
            for i in range(n_bands)
        ]
        return sidebands.weigh(pulses, 1e-3)

    assert "weakened or lost" in sidebands.note(evidence(2, -1), 1e-3)
    by_scan = {"pulsar": evidence(3, -1), "quiet": evidence(0, 1), "mended": evidence(3, 1)}
    assert [len(sidebands.to_turn(by_scan, scan)) for scan in by_scan] == [3, 3, 0]


def test_leap_seconds_since_the_epoch_draw_a_warning_with_a_remedy_that_works(case, tmp_path):
    def found(given):
        result = survey(Observation.of(given), Config.of({})).found
        return result.scans[0].start_s, result.notes

    given = case("vdif_leap_seconds")["case"]
    start_s, (note,) = found(given)
    assert start_s == 10805 and note.startswith("O8: 5 leap second(s)") and "add 5000" in note
    assert (
        found(given | {"clock_offsets_ms": {"O8": 5000}}) == found(control(tmp_path)) == (10800, [])
    )


def test_a_clock_that_is_seconds_out_keeps_its_whole_scan(tmp_path):
    path, schedule = (
        record(tmp_path / "f", {i: i for i in range(4)}, 9.92),
        vex(tmp_path, rack="DBBC"),
    )
    given = {"stations": {"O8": path}, "schedule": schedule, "clock_offsets_ms": {"O8": 5000}}
    scan, notes, _ = indexed(tmp_path, given, "No0")
    assert (scan.start_s, scan.duration_s) == pytest.approx((START_S + 4.92, 0.08)) and not notes


def test_bursts_on_both_sides_of_a_clock_break_are_aligned(case, tmp_path):
    scan, notes, power = indexed(
        tmp_path, case("clock_break_in_scan")["case"], "No0000", dm_max=500
    )
    assert any("ON: its clock steps by +50 ms" in note for note in notes)
    peaks_s = {"O8": [], "ON": []}
    for station, found in peaks_s.items():
        series = sum(
            np.roll(np.nan_to_num(channel - np.nanmean(channel)), -round(lag_s / scan.resolution_s))
            for band, own in zip(scan.bands, power, strict=True)
            for channel, lag_s in zip(
                own.T, 300 / 2.41e-4 * (band.freq_mhz**-2 - 1423.875**-2), strict=True
            )
            if band.station == station
        )
        for low, high in ((0, len(series) // 2), (len(series) // 2, len(series))):
            at = low + np.convolve(series[low:high], np.ones(5), "same").argmax()
            found.append(at * scan.resolution_s)
    assert peaks_s["ON"] == pytest.approx(peaks_s["O8"], abs=1e-3)
    assert np.diff(peaks_s["ON"]) == pytest.approx(1.7, abs=1e-3)


@pytest.mark.parametrize("jump_ms", [-20, 0.001, 20, 500])
def test_across_a_break_no_frame_is_used_twice_or_at_the_wrong_time(tmp_path, jump_ms):
    """The power rises with the time stamp, and so tells which stamp a sample came from."""
    dish = Dish(BANDS, 8, threads=4)
    stamps_s = 0.9 + np.arange(dish.rate // 5) / dish.rate
    tone = np.sqrt(100 * (stamps_s - 0.85)) * np.cos(np.pi / 4 * np.arange(stamps_s.size) + 0.3)
    frames(dish, np.tile(tone[:, None, None], (1, 4, 1)), 0.9).tofile(tmp_path / "f")
    clock = f"clock_early = : 0 usec; clock_early = 2021y069d01h00m01s : {jump_ms} msec;"
    given = {"stations": {"O8": str(tmp_path / "f")}, "schedule": vex(tmp_path, clock=clock)}
    scan, notes, power = indexed(tmp_path, given, "No0")
    level = power[0].sum(axis=1)
    times_s = scan.start_s - START_S + (np.arange(level.size) + 0.5) * scan.resolution_s
    true_s = times_s + (times_s > 1) * jump_ms / 1e3
    is_held = np.isfinite(level)
    seen_s = 0.85 + level / np.median(level[:50] / (times_s[:50] - 0.85))
    np.testing.assert_allclose(seen_s[is_held], true_s[is_held], atol=2e-3)
    used_s = 0.2 - np.clip(jump_ms / 1e3, 0, 0.1)
    assert is_held.sum() * scan.resolution_s == pytest.approx(used_s, abs=1.1e-3)
    assert any("its clock steps" in note for note in notes) == (abs(jump_ms) > 1)


def sampled(folder, bits, change=lambda values: values, mask=0, is_complex=False):
    """The stream and notes of two bands, of which `change` alters the second."""
    dish = Dish(BANDS[:2], bits, is_complex)
    values = voltages(dish, [], None, [bits], duration_s=0.04)
    values[:, 1] = change(values[:, 1])
    rows = frames(dish, values)
    rows[..., 32:] ^= mask
    rows.tofile(folder / "f")
    (stream,), notes = surveyed(str(folder / "f"), bands={"O8": dish.bands})
    return stream, notes


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(("bits", "mask"), [(4, 0x88), (8, 0x80)])
def test_signed_samples_are_mended(tmp_path, bits, mask, is_complex):
    stream, notes = sampled(tmp_path, bits, is_complex=is_complex)
    true = everything(stream)[0]
    assert not notes
    stream, notes = sampled(tmp_path, bits, mask=mask, is_complex=is_complex)
    np.testing.assert_array_equal(everything(stream)[0], true)
    assert "read as such" in notes and "\n" not in notes


@pytest.mark.parametrize(
    ("bits", "change", "cause"),
    [
        (2, np.zeros_like, "one code"),
        (2, lambda values: values + 0.7, "balanced"),
        (1, lambda values: values + 0.7, "balanced"),
        (2, lambda values: values / 3, "too weak"),
        (2, lambda values: values * 3, "too strong"),
        *((bits, lambda v, g=gain: v * g, "clipped") for bits in (4, 8) for gain in (6, 20, 1000)),
    ],
)
def test_codes_that_are_not_noise_draw_a_warning(tmp_path, bits, change, cause):
    stream, notes = sampled(tmp_path, bits, change)
    assert "O8: the sampler codes of band(s) 2 of 2" in notes and cause in notes
    assert not stream.layout.is_signed


def test_two_bit_twos_complement_draws_a_warning(tmp_path):
    assert "two's complement" in sampled(tmp_path, 2, mask=0xAA)[1]


@pytest.mark.parametrize(
    ("name", "n_bands", "width_mhz"),
    [
        ("sample.vdif", 8, 16),
        ("sample.m5b", 8, 16),
        ("sample_bps1.vdif", 16, 4),
        ("v15327_gs_328-185735_3m.vdif", 64, 32),
    ],
)
def test_real_samplers_pass(shared, name, n_bands, width_mhz):

    stream, notes = (
        stream_of([shared / "real-voltages" / name], [[3000, width_mhz, "U"]] * n_bands),
        [],
    )
    assert sampler._count_codes(stream).sum(axis=1).min() > 1000
    assert sampler.checked(stream, notes) == stream and not notes
