"""SWIN folders and FITS-IDI files."""

import numpy as np
import pytest

from pipeline import read, refusal
from signals import Pulse
from write_difx import FREQUENCIES, TOP_MHZ, Job
from write_filterbanks import fitsidi

PULSE = Pulse(1.5004, 200, 1.5, TOP_MHZ, sigma_s=0.002)


def test_swin_with_two_scans_and_full_polarisation(tmp_path):
    bands = [(0, "R"), (0, "L"), (2, "R"), (2, "L")]
    job = Job([(name, bands) for name in ("BR", "FD", "LA")], [(0, 2, "TARGET"), (3, 1, "CAL")])
    result = read(tmp_path, job.swin(tmp_path / "job", [PULSE]))
    result.search().assert_finds(PULSE)
    spectra, columns, attributes = result.station()
    assert (attributes["sample_s"], result.station(scan=1)[2]["source"]) == (0.002, "CAL")
    assert (columns["n_polarisations"] == 2).all()
    assert spectra[:, :700].std() == pytest.approx(1, abs=0.02)
    assert result.notes == []


def test_swin_weights_mark_missing_data(tmp_path):
    folder = Job().swin(tmp_path / "job", weight=lambda s, t: 0.1 if s == "FD" and 1 < t < 2 else 1)
    spectra = read(tmp_path, folder).station("FD")[0]
    assert np.flatnonzero(np.isnan(spectra[0])).tolist() == list(range(500, 1000))


def test_zoom_bands_count_each_frequency_once(tmp_path):
    job = Job(frequencies=[*FREQUENCIES, (1404.0, 4.0, "U")], zoom=[(3, "R")])
    freq_mhz = read(tmp_path, job.swin(tmp_path / "job")).station()[1]["freq_mhz"]
    np.testing.assert_allclose(freq_mhz, np.concatenate([job.freq_mhz(i) for i in range(3)]))


def test_swin_reading_resumes_after_garbage(tmp_path):
    file = next(Job().swin(tmp_path / "job", [PULSE]).glob("DIFX*"))
    raw, size = file.read_bytes(), 74 + 8 * 24
    file.write_bytes(raw[: 1000 * size + 30] + b"garbage" + raw[1000 * size + 30 : -5])
    result = read(tmp_path, file.parent)
    result.search().assert_finds(PULSE)
    assert f"at byte offset {1000 * size}, " in result.notes[0]


def test_difx_1_is_refused_by_name(tmp_path):
    folder = Job(scans=[(0, 1, "A")]).swin(tmp_path / "job")
    (tmp_path / "job.input").write_text("DELAY FILENAME: a.delay\nCONFIG SOURCE: 3C345\n")
    refusal(lambda: read(tmp_path, folder), "job.input", "DiFX 1.x")


@pytest.mark.parametrize(
    "bands", [{}, {"width_hz": (1e6, -1e6), "sideband": (1, -1)}, {"sideband": (-1, 1)}]
)
def test_fitsidi_in_either_channel_order(tmp_path, bands):
    result = read(tmp_path, fitsidi(tmp_path / "a.idifits", [PULSE], **bands))
    found = result.search()
    found.assert_finds(PULSE)
    assert found.candidates["snr"][0] > 22
    spectra, columns, _ = result.station()
    np.testing.assert_allclose(columns["freq_mhz"], np.r_[1400:1416, 1600:1616])
    assert abs(spectra[:, :700:10].mean()) < 0.1  # rows of weight 0.6 are at the level of the rest
    assert ("SIDEBAND" in str(result.notes)) == (list(bands) == ["sideband"])


def test_fitsidi_scans_follow_sources_and_pauses(tmp_path):
    path = fitsidi(tmp_path / "a.idifits", scans=[(0, 1, 1), (1, 1, 2), (2, 1, 1), (30, 1, 1)])
    result = read(tmp_path, path)
    scans = [result.station(scan=i)[2] for i in range(len(result.folders))]
    assert [(s["source"], s["start_s"] - 3600, s["n_samples"]) for s in scans] == [
        (source, pytest.approx(start_s), 500)
        for source, start_s in [("TARGET", 0), ("CAL", 1), ("TARGET", 2), ("TARGET", 30)]
    ]


def test_fitsidi_flags(tmp_path):
    flag = {"SOURCE_ID": 0, "FREQID": 0, "ANTS": (2, 0), "BANDS": (0, 1), "CHANS": (3, 4)}
    flag |= {"TIMERANG": (3601 / 86400, 3602 / 86400), "PFLAGS": (1, 1, 1, 1)}
    cross = flag | {"ANTS": (1, 3)}
    result = read(tmp_path, fitsidi(tmp_path / "a.idifits", flags=[flag, cross]))
    channels, samples = np.nonzero(np.isnan(result.station("FD")[0]))
    assert set(channels) == {18, 19}
    assert (samples.min(), samples.max()) == pytest.approx((500, 999), abs=1)
    assert not np.isnan(result.station("BR")[0]).any()


def test_coarse_integrations_are_called_so(tmp_path):
    result = read(tmp_path, fitsidi(tmp_path / "a.idifits", scans=[(0, 200, 1)], sample_s=2))
    found = result.search()
    assert "too coarse for fast transients" in result.notes[0]
    assert any("too coarse for pulses of up to 32 ms" in note for note in found.notes)
    assert found.candidates.empty
    short = fitsidi(tmp_path / "b.idifits", scans=[(0, 20, 1)], sample_s=2)
    refusal(lambda: read(tmp_path, short), "b.idifits", "too short", "10 integration")
