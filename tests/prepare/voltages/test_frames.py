"""Frames: decoding against `baseband`, damage of every kind, and cut-outs."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from baseband import mark5b, vdif

from prepare.voltages.simulated import MJD, START_S, Dish, frames, voltages
from pulsequorum.errors import InputError
from pulsequorum.formats.voltage.frame_files import checked_layout
from pulsequorum.formats.voltage.vex import Setup
from pulsequorum.prepare.voltages import inventory, recording
from pulsequorum.prepare.voltages.cutout import cut
from pulsequorum.prepare.voltages.decode import read_band
from pulsequorum.prepare.voltages.frame_table import FrameTable
from pulsequorum.prepare.voltages.stream import configured_setup, fit_stream
from pulsequorum.run.stages.describe import Describer


def stream_of(paths, bands, mjd=MJD, bits=0):
    mapped = [recording.map_recording(p, replace(checked_layout(p), near_mjd=mjd)) for p in paths]
    setup = Setup(bands=configured_setup("XX", bands).bands, bits=bits)
    stream = fit_stream("XX", mapped, setup, mjd, "bands")
    spans = inventory.recorded(stream) or [(0, 0)]
    return stream.between(*max(spans, key=lambda s: (s[1] - s[0], s[0])))


def everything(stream):
    """Samples by time and band, which of them exist, and the count of frames."""
    table, size = (
        FrameTable(stream, stream.first_frame, stream.stop_frame),
        stream.layout.frame_samples,
    )
    span = table.first * size, (table.stop - table.first) * size
    values, exists = zip(
        *(read_band(table, b, *span) for b in range(len(stream.bands))), strict=True
    )
    return np.array(values).T, np.array(exists).T, table.counts


def by_baseband(path, stream):
    layout, decoded = stream.layout, []
    is_vdif = layout.format == "VDIF"
    options = {} if is_vdif else {"nchan": layout.n_channels, "bps": layout.bits, "kday": 56000}
    with (vdif if is_vdif else mark5b).open(path, "rb", **options) as file:
        for _ in range(stream.stop_frame - stream.first_frame):
            data = (file.read_frameset() if is_vdif else file.read_frame()).data
            decoded.append(data.reshape(len(data), -1))
    return np.concatenate(decoded)


def assert_same_samples(ours, theirs):
    """Up to a scale."""
    ours, theirs = (np.ascontiguousarray(x).view("f4").ravel() for x in (ours, theirs))
    scale, offset = np.polyfit(theirs, ours, 1)
    assert scale > 0 and abs(offset) < 1e-3
    np.testing.assert_allclose(ours, scale * theirs + offset, atol=2e-3)


def noise(dish, duration_s=0.004, **options):
    start_s = options.setdefault("start_s", 0.5)
    return frames(dish, voltages(dish, [], None, [1], start_s, duration_s), **options)


LAYOUTS = [
    Dish([[1400, 1, "U", "R"]] * channels * threads, bits, is_complex, threads)
    for bits, is_complex in itertools.product((1, 2, 4, 8), (False, True))
    for threads, channels in ((1, 1), (2, 2), (1, 4))
] + [Dish([[1400, 10, "U", "R"]] * n, bits, is_mark5b=True) for n, bits in ((1, 2), (8, 2), (4, 1))]


@pytest.mark.parametrize("dish", LAYOUTS)
def test_simulated_frames_decode_as_in_baseband(tmp_path, dish):
    noise(dish, 0.008, legacy=dish.threads == 2).tofile(path := tmp_path / "raw")
    stream = stream_of([path], dish.bands, bits=dish.bits)
    assert stream.first_frame / stream.frame_rate == START_S + 0.5
    assert_same_samples(everything(stream)[0], by_baseband(path, stream))


@pytest.mark.parametrize(
    ("name", "n_bands", "width_mhz", "mjd", "start_s", "n_samples"),
    [
        ("sample.vdif", 8, 16, 56824, 5 * 3600 + 56 * 60 + 7, 40000),
        ("sample.m5b", 8, 16, 56821, 5 * 3600 + 30 * 60 + 1, 20000),
        ("sample_bps1.vdif", 16, 4, 58385, 13 * 3600 + 11 * 60 + 21, 8000),
    ],
)
def test_real_frames_decode_as_in_baseband(
    shared, name, n_bands, width_mhz, mjd, start_s, n_samples
):
    path = shared / "real-voltages" / name
    stream = stream_of([path], [[1400, width_mhz, "U"]] * n_bands, mjd)
    values = everything(stream)[0]
    assert (stream.first_frame // stream.frame_rate, len(values)) == (start_s, n_samples)
    assert_same_samples(values, by_baseband(path, stream))


def test_real_threads_with_wrong_times_are_missing(shared):
    path = shared / "real-voltages" / "sample_vlbi.vdif"
    _, exists, counts = everything(stream_of([path], [[1400, 16, "U"]] * 8, 56824))
    assert exists.all(axis=0).tolist() == [False, True] * 4 and counts["lost"] == 8


def test_real_complex_frames_have_their_tones_5_mhz_apart(shared):
    for path in (shared / "real-voltages").glob("*_3m.vdif"):
        stream = stream_of([path], [[3000, 32, "L"]] * 64, 57350)
        values = read_band(FrameTable(stream, 0, 2**40), 40, 1024 * stream.first_frame, 96000)[0]
        power = (abs(np.fft.fft(values.reshape(-1, 320))) ** 2).mean(axis=0)
        assert np.bincount(power.argsort()[-6:] % 50).max() >= 5
        assert "no whole frame" in " ".join(Describer().describe(path))


DISH = Dish([[1400, 1, "U", "R"], [1400, 1, "U", "L"]], threads=2)


@pytest.mark.parametrize("exact_bytes", [2**22, 2**16], ids=["read whole", "probed"])
def test_damage_is_missing_data_and_is_counted(tmp_path, monkeypatch, exact_bytes):
    monkeypatch.setattr(recording, "_EXACT_BYTES", exact_bytes)
    monkeypatch.setattr(recording, "_PROBE_FRAMES", 16)
    clean = noise(DISH, 1.0).reshape(1000, -1)
    clean.tofile(tmp_path / "clean")
    damaged = clean.copy()
    damaged[100:104, 3] |= 0x80  # invalid
    damaged[120, 32:] = np.full(250, 0x11223344, "<u4").view("u1")  # filled by the recorder
    damaged[140, 2] ^= 0x10  # twelve days away
    order = [*range(200), *range(210, 300), 302, 303, 300, 301, *range(304, 400), *range(397, 1000)]
    parts = [damaged[i].tobytes() for i in order]
    parts[order.index(610)] = parts[order.index(610)][:500]  # bytes lost inside a frame
    parts[order.index(710)] += b"garbage"
    (tmp_path / "damaged").write_bytes(b"lead" + b"".join(parts) + parts[0][:100])

    expected = everything(stream_of([tmp_path / "clean"], DISH.bands))[0]
    values, exists, counts = everything(stream_of([tmp_path / "damaged"], DISH.bands))
    missing = np.flatnonzero(~exists[::4000].ravel()).tolist()
    assert missing == [*range(100, 104), 120, 140, *range(200, 210), 610]
    np.testing.assert_array_equal(values, expected * exists)
    named = "frames", "lost", "invalid", "repeated", "disordered", "damaged_bytes"
    assert [counts[key] for key in named] == [1000, 12, 5, 3, 2, 507]


@pytest.mark.parametrize("lead", [0, 500])
@pytest.mark.parametrize("dish", [DISH, replace(DISH, is_mark5b=True)], ids=["VDIF", "Mark5B"])
def test_packet_numbers_before_the_frames_are_no_damage(tmp_path, dish, lead):
    whole = noise(dish, 0.2, start_s=0.9)
    whole.tofile(tmp_path / "clean")
    rows = whole.reshape(-1, whole.shape[2])
    numbers = (2**33 + np.arange(len(rows), dtype="<u8"))[:, None].view("u1")
    (tmp_path / "raw").write_bytes(bytes(lead) + np.hstack([numbers, rows]).tobytes())
    stream = stream_of([tmp_path / "raw"], dish.bands)
    values, exists, counts = everything(stream)
    np.testing.assert_array_equal(
        values, everything(stream_of([tmp_path / "clean"], dish.bands))[0]
    )
    assert exists.all() and +counts == {"frames": len(rows)}
    text = " ".join(Describer().describe(tmp_path / "raw"))
    assert "packet number" in text and f"damage: {lead or 'none'} " in text
    part = cut(stream, START_S, START_S + 2, tmp_path / "cut")
    assert (tmp_path / "cut").read_bytes() == whole.tobytes()
    part = replace(part, files={str(tmp_path / "cut"): part.files["cut"]})
    assert +everything(part)[2] == {"frames": len(rows)}


def test_files_may_split_a_stream_by_thread_and_time_in_any_order(tmp_path):
    whole = noise(DISH, 0.1, start_s=0.96)
    parts = [whole, whole[30:, 1], whole[:, 0], whole[:35, 1]]
    paths = [tmp_path / str(i) for i in range(4)]
    for part, path in zip(parts, paths, strict=True):
        part.tofile(path)
    values, _, counts = everything(stream_of(paths[1:], DISH.bands))
    np.testing.assert_array_equal(values, everything(stream_of(paths[:1], DISH.bands))[0])
    assert (counts["lost"], counts["repeated"]) == (0, 5)


@pytest.mark.parametrize("dish", [DISH, replace(DISH, is_mark5b=True)], ids=["VDIF", "Mark5B"])
def test_a_cut_out_is_the_original_frames_in_order(tmp_path, dish):
    whole = noise(dish, 0.5, start_s=0.75)
    rows = whole.reshape(-1, whole.shape[2])
    rows[np.arange(len(rows)) ^ 1].tofile(tmp_path / "raw")
    stream = stream_of([tmp_path / "raw"], dish.bands)
    part = cut(stream, START_S + 0.9501, START_S + 1.0499, tmp_path / "cut")
    assert (tmp_path / "cut").read_bytes() == whole[
        2 * len(whole) // 5 : 3 * len(whole) // 5
    ].tobytes()
    assert by_baseband(tmp_path / "cut", part).shape == (200000, 2)
    assert cut(stream, 0, 1, tmp_path / "nothing") is None


@pytest.mark.parametrize("dish", [DISH, replace(DISH, is_mark5b=True)], ids=["VDIF", "Mark5B"])
def test_fuzzed_frames_are_read_or_refused_in_a_line(tmp_path, dish):
    whole, rng, n_read = noise(dish, 0.04, start_s=0.98), np.random.default_rng(14), 0
    for _ in range(60):
        rows = whole.reshape(-1, whole.shape[2]).copy()
        hits = rng.integers(1, 12)
        rows[rng.integers(min(8, len(rows)), size=hits), rng.integers(16, size=hits)] = (
            rng.integers(256, size=hits)
        )
        raw, at = rows.ravel(), rng.integers(rows.size)
        np.delete(raw, np.s_[at : at + rng.integers(3) * rng.integers(rows.size)]).tofile(
            tmp_path / "f"
        )
        try:
            assert Describer().describe(tmp_path / "f")
            if (stream := stream_of([tmp_path / "f"], dish.bands)).stop_frame:
                assert np.isfinite(everything(stream)[0]).all()
                n_read += 1
        except InputError as error:
            assert "\n" not in str(error)
    assert n_read > 30
