import gc
import re

import numpy as np
import pytest

import pulsequorum
from pipeline import refusal
from pulsequorum.bundle import ROOT
from runs import small_observation
from signals import Pulse, sky

PAGE = (ROOT / "docs/api.md").read_text()


def test_the_code_of_the_api_page_runs(tmp_path, monkeypatch):
    observation = small_observation(tmp_path)
    for path in tmp_path.glob("job+1.*"):
        path.rename(path.with_stem("job_1"))
    (tmp_path / observation["pulsar"]).rename(tmp_path / "pulsar.par")
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(block, names)
    assert names["found"].candidates["matches_pulsar"].tolist() == [True] * 6
    assert names["pulsar"].labels["is_pulse"].sum() == 6
    (burst,) = names["mine"].candidates.itertuples()
    assert burst.time_s == pytest.approx(2, abs=0.002)
    assert burst.dm == pytest.approx(150, abs=4)
    assert {path.name for path in tmp_path.glob("*.png")} == {"candidate.png", "roc.png"}


def test_the_api_page_lists_every_name():
    assert [name for name in pulsequorum.__all__ if f"| `{name}" not in PAGE] == []
    assert all(getattr(pulsequorum, name).__doc__ for name in dir(pulsequorum))


def test_arrays_may_have_their_channels_in_any_order_and_with_gaps():
    rng, time_s = np.random.default_rng(0), (np.arange(3000) + 0.5) / 1000
    freq_mhz = rng.permutation(np.r_[1400:1432, 1500, 1600:1632:2.0])
    power = {s: sky(s, time_s, freq_mhz, [Pulse(1.5, 200, 1.2, 1630)], rng) for s in ("kp", "LA")}
    before = power["kp"].copy()
    scans = pulsequorum.read_arrays(power, freq_mhz, 1e-3)
    assert scans.spectra("KP")[0].tolist() == sorted(freq_mhz)
    (burst,) = pulsequorum.find_bursts(scans, dm_max=400).candidates.itertuples()
    assert (burst.time_s, burst.dm) == (pytest.approx(1.5, abs=0.002), pytest.approx(200, abs=3))
    np.testing.assert_array_equal(power["kp"], before)
    folder = scans.workspace.path
    del scans
    gc.collect()
    assert not folder.exists()


def test_mistakes_get_one_line():
    noise, freq_mhz = np.random.default_rng(0).standard_normal((500, 8)), 1400 + np.arange(8)
    refusal(
        lambda: pulsequorum.read_arrays({"A": noise.T}, freq_mhz, 1e-3), "A", "time and channel"
    )
    refusal(lambda: pulsequorum.read_arrays({"A": noise}, 0 * freq_mhz, 1e-3), "distinct")
    scans = pulsequorum.read_arrays({"A": noise}, freq_mhz, 1e-3)
    refusal(lambda: pulsequorum.find_bursts(scans, dm_mx=5), "did you mean dm_max")
    refusal(lambda: pulsequorum.find_bursts(scans, dm_min=5000), "dm_min")
    refusal(lambda: scans.spectra("B"), "no such station", "A")
    refusal(lambda: pulsequorum.read_archive("gone.sta"), "gone.sta", "no such file")
