import numpy as np
import pytest

from pipeline import read, refusal
from pulsequorum.formats.difx import framing
from pulsequorum.prepare.scans import archive
from signals import MJD, Pulse
from write_difx import TOP_MHZ, Job, times_s

PULSE = Pulse(1.5004, 200, 1.2, TOP_MHZ)


@pytest.fixture(scope="module")
def records():
    return Job().records([PULSE])


@pytest.mark.parametrize("marker", [65535, -1])
def test_both_markers_and_both_sidebands_give_the_pulse(tmp_path, marker):
    result = read(tmp_path, Job().dump(tmp_path / "job", Job().records([PULSE], marker=marker)))
    result.search().assert_finds(PULSE, within_s=0.001, within_dm=3)
    assert result.notes == []


def test_disorder_and_repeats_change_nothing(tmp_path, records):
    clean = read(tmp_path / "a", Job().dump(tmp_path / "a/job", records))
    jumbled = np.random.default_rng(1).permutation(np.concatenate([records, records[-3000:]]))
    messy = read(tmp_path / "b", Job().dump(tmp_path / "b/job", jumbled))
    np.testing.assert_allclose(messy.station()[0], clean.station()[0], atol=1.01 / 32)
    assert sum(messy.quality(name)["repeated_records"] for name in Job().stations) == 3000


def test_losses_are_counted_and_events_keep_their_times(tmp_path, records):
    rng = np.random.default_rng(2)
    kept = rng.permutation(records[rng.random(records.size) > 0.01])
    result = read(tmp_path, Job().dump(tmp_path / "job", kept.tobytes()[:-50]))
    result.search().assert_finds(PULSE, within_s=0.001)
    lost = sum(result.quality(name)["lost_records"] for name in Job().stations)
    assert lost == pytest.approx(records.size - kept.size, rel=0.1)
    assert any("cut-short" in note for note in result.notes)


@pytest.mark.parametrize("chunk_bytes", [37_000, 4 * 2**20])
def test_reading_resumes_after_garbage(tmp_path, records, chunk_bytes, monkeypatch):
    monkeypatch.setattr(framing, "CHUNK_BYTES", chunk_bytes)
    raw, at = records.tobytes(), 5000 * records.itemsize
    damaged = raw[:at] + np.random.default_rng(3).bytes(1001) + raw[at:]
    result = read(tmp_path, Job().dump(tmp_path / "job", damaged))
    result.search().assert_finds(PULSE)
    # The record before the garbage cannot be shown to be whole, so it goes too.
    assert f"at byte offset {at - records.itemsize}" in result.notes[0]
    assert sum(result.quality(name)["records"] for name in Job().stations) == records.size - 1


def test_absurd_records_are_skipped_and_counted(tmp_path, records):
    absurd = records.copy()
    absurd["h"][100, 7], absurd["h"][200, 3], absurd["h"][300, 5] = 2**30, 10**8, 2**31 - 1
    result = read(tmp_path, Job().dump(tmp_path / "job", absurd))
    assert result.station()[0].shape == (72, 3000)
    assert f"skipped {records.itemsize} damaged" in result.notes[0]
    assert "skipped 2 of" in result.notes[1]
    result.search().assert_finds(PULSE)


def test_bad_files_are_refused_by_name(tmp_path, records):
    def survey(path):
        return lambda: archive.survey({"data": str(path)})

    refusal(survey(Job().dump(tmp_path / "empty", b"")), "empty.sta", "is empty")
    refusal(survey(Job().dump(tmp_path / "text", b"hello\n" * 99)), "text.sta", "not a DiFX dump")
    refusal(survey(tmp_path / "absent.sta"), "absent.sta", "no such file")
    other = Job(scans=[(0, 1, "TARGET")])
    refusal(survey(other.dump(tmp_path / "other", records)), "other.sta", "another job")
    path = Job().dump(tmp_path / "job", records)
    (tmp_path / "job.calc").unlink()
    refusal(survey(path), "job.calc", "missing", "put it beside")
    (tmp_path / "job.input").unlink()
    refusal(survey(path), "job.sta", "job files")


def test_a_smaller_jobs_dump_is_told_by_its_calibration(tmp_path):
    records = Job(delays_us={"BR": 3000, "FD": 5000, "LA": 8000}).records(calibration=0.02)
    larger = Job([*Job().streams, ("PT", Job().streams[0][1])])
    refusal(
        lambda: read(tmp_path, larger.dump(tmp_path / "job", records)), "job.sta", "another job"
    )


def test_bands_are_matched_by_sky_frequency(tmp_path):
    job = Job(
        [
            ("BR", [(2, "R"), (0, "R"), (1, "R")]),
            ("FD", [(1, "R"), (0, "R")]),
            ("LA", [(0, "R"), (0, "L")]),
            ("LA", [(2, "L"), (1, "R")]),
        ]
    )
    result = read(tmp_path, job.dump(tmp_path / "job", job.records([PULSE])))
    found = result.search()
    found.assert_finds(PULSE, within_s=0.001)
    assert (found.candidates[["snr_BR", "snr_FD", "snr_LA"]] > 8).all(axis=None)
    assert found.candidates["ref_freq_mhz"][0] == pytest.approx(TOP_MHZ)
    np.testing.assert_allclose(
        result.station("FD")[1]["freq_mhz"], np.r_[job.freq_mhz(0), job.freq_mhz(1)]
    )


def test_late_early_and_absent_stations_are_reported(tmp_path):
    job = Job([(name, Job().streams[0][1]) for name in ("BR", "FD", "LA", "OV", "PT")])
    records = job.records([PULSE])
    stream, time_s = records["h"][:, 1], times_s(records)
    gone = (stream == 4) | (stream == 0) & (time_s < 1) | (stream == 1) & (time_s > 1.2)
    result = read(tmp_path, job.dump(tmp_path / "job", records[~gone]))
    found = result.search()
    found.assert_finds(PULSE)
    assert found.candidates["n_stations"][0] == 3
    for words in ("no data from PT", "BR starts late, 1.00 s", "FD stops early, 1.80 s"):
        assert words in " ".join(result.notes)


def test_scans_of_several_jobs_stay_distinct_across_midnight(tmp_path):
    pulses = [Pulse(time_s, 100, 1.2, TOP_MHZ) for time_s in (1.0, 2.5, 5.0)]
    first = Job(scans=[(0, 3, "TARGET"), (4, 2, "OTHER")], start_s=86398)
    first.dump(tmp_path / "a/job", first.records(pulses))
    second = Job(start_s=86398 + 60)
    second.dump(tmp_path / "b/job", second.records(pulses[:1], seed=1))
    found = read(tmp_path, {"data": str(tmp_path / "*/job.sta")}).search()
    found.assert_finds(*pulses, Pulse(61.0, 100, 1, TOP_MHZ), start_s=86398)
    assert found.candidates["scan"].nunique() == 3
    assert found.candidates["mjd"].min() < MJD + 1 < found.candidates["mjd"].max()


def test_off_source_flags_are_applied(tmp_path, records):
    path = Job().dump(tmp_path / "job", records)
    (tmp_path / "job.flag").write_text(f"1\n {MJD + 3601 / 86400:.7f} {MJD + 3602 / 86400:.7f} 1\n")
    result = read(tmp_path, path)
    assert np.flatnonzero(np.isnan(result.station("FD")[0][5])).tolist() == list(range(1000, 2000))
    assert not np.isnan(result.station("BR")[0]).any()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_job_files_saved_on_windows(tmp_path, records, encoding):
    path = Job().dump(tmp_path / "job", records)
    clean = archive.survey({"data": str(path)})
    for file in (path.with_suffix(suffix) for suffix in (".input", ".calc", ".im")):
        file.write_text(file.read_text(), encoding, newline="\r\n")
    assert archive.survey({"data": str(path)}) == clean


def test_an_empty_delay_model_draws_a_warning(tmp_path, records):
    path = Job().dump(tmp_path / "job", records)
    path.with_suffix(".im").write_text("")
    assert "job.im is missing or has no delays" in archive.survey({"data": str(path)}).notes[0]


def test_rules_choose_the_configuration_of_each_scan(tmp_path):
    streams = [(name, [(band, "R")]) for band in (0, 2) for name in ("BR", "FD")]
    job = Job(streams, [(0, 1, "A"), (2, 1, "B")])
    records = Job(streams[:2], job.scans).records()
    path = job.dump(tmp_path / "job", records)
    rules = (
        "CONFIG NAME: high\nINT TIME (SEC): 1\nDATASTREAM 0 INDEX: 2\nDATASTREAM 1 INDEX: 3\n"
        "NUM RULES: 2\nRULE 0 SCAN ID: No0007,No0002\nRULE 0 CONFIG NAME: high\n"
        "RULE 1 CONFIG NAME: c\nFREQ ENTRIES"
    )
    text = path.with_suffix(".input").read_text().replace("FREQ ENTRIES", rules)
    path.with_suffix(".input").write_text(
        text.replace("ACTIVE DATASTREAMS: 4", "ACTIVE DATASTREAMS: 2")
    )
    scans = archive.survey({"data": str(path)}).scans
    assert [{band.first_mhz for band in scan.bands} for scan in scans] == [{1400}, {1600}]
