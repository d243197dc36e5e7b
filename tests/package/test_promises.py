"""What worked against the first release keeps working."""

import argparse
import dataclasses
import importlib
import importlib.util
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from pulsequorum.bundle import SCRIPTS
from pulsequorum.discriminants.evidence import Evidence
from pulsequorum.discriminants.parameters import Parameters, gains_from_sefds
from pulsequorum.products.timeline import Timeline
from pulsequorum.search.candidates import select
from pulsequorum.search.scan import ScanSearch, search_scan

from pipeline import read_array, refusal
from pulsequorum.config import flags, schema
from pulsequorum.config.layers import resolve
from pulsequorum.config.schema import defaults
from pulsequorum.config.settings import Config
from pulsequorum.products import hdf5
from pulsequorum.products.tables import read_table, write_table
from signals import Pulse

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "release_1.json").read_text())


def load(name):
    if name.startswith("pulsequorum"):
        return importlib.import_module(name)
    spec = importlib.util.spec_from_file_location(f"script_{name}", SCRIPTS / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("module_name", RELEASED)
def test_every_released_name_takes_its_released_arguments(module_name):
    module = load(module_name)
    for name, arguments in RELEASED[module_name].items():
        first, _, member = name.partition(".")
        owner = found = getattr(module, first)
        if member and member not in getattr(owner, "__dataclass_fields__", ()):
            found = getattr(owner, member)
        if arguments is None:
            continue
        takes_self = bool(member) and inspect.isfunction(found)
        parameters = list(inspect.signature(found).parameters.values())[takes_self:]
        signature = inspect.Signature(parameters)
        current = getattr(found, "old_names", {})
        positional, keywords = (part.split() for part in arguments.split("*"))

        def named(words, current=current):
            return [current.get(word.rstrip("="), word.rstrip("=")) for word in words]

        assert [p.name for p in parameters[: len(positional)]] == named(positional), name
        signature.bind(**dict.fromkeys(named(positional + keywords)))
        signature.bind(**dict.fromkeys(named(w for w in positional + keywords if "=" not in w)))


def test_every_released_setting_is_still_a_key_and_a_flag():
    for section, settings in json.loads((HERE / "settings_1.json").read_text()).items():
        parser = argparse.ArgumentParser()
        flags.add_to(parser, [section])
        given = parser.parse_args(
            [f"--{k.replace('_', '-')}={json.dumps(v)}" for k, v in settings.items()]
        )
        assert flags.collect(given, [section]).items() >= settings.items()
        assert settings.keys() <= schema.keys(section).keys()


def test_old_paths_are_the_new_modules(monkeypatch):
    from pulsequorum.search import trials as old

    from pulsequorum.vfastr.search import trials

    assert old.dm_grid is trials.dm_grid and "dm_grid" in old.__all__
    monkeypatch.setattr(trials, "MAX_WIDTH_SAMPLES", 8)  # and puts it back afterwards
    old.MAX_WIDTH_SAMPLES = 4
    assert trials.MAX_WIDTH_SAMPLES == 4
    for missing in ("search.nothing", "nothing", "formats.nothing"):
        with pytest.raises(ModuleNotFoundError):
            importlib.import_module(f"pulsequorum.{missing}")


@pytest.mark.parametrize(
    ("given", "method"),
    [
        ({}, "quorum"),
        ({"discriminant": "likelihood"}, "quorum"),
        ({"discriminant": "sum"}, "vfastr"),
        ({"dm_trials": 190}, "vfastr"),
        ({"method": "vfastr"}, "vfastr"),
    ],
)
def test_the_old_keys_still_choose_the_method_that_products_record(given, method):
    assert Config.of(given).part("search")["method"] == method


def test_a_key_of_the_other_method_is_refused():
    given = {"search": {"method": "quorum", "dm_trials": 190}}
    refusal(lambda: resolve(given, "my.yaml", None), "my.yaml", "dm_trials", "vfastr")


def test_dict_settings_and_dict_results(tmp_path):
    folder = read_array(tmp_path, [Pulse(2.0, 100, 1.0, 1463.5)]).folders[0]
    settings = defaults(*schema.SEARCH, "candidates") | {"dm_max": 200, "max_width_ms": 32}
    with hdf5.read_folder(folder, hdf5.SPECTRA) as files:
        search = ScanSearch(files, settings, None, [{"k": 0}])
        events, account = search_scan(search)
    assert search.settings["dm_max"] == max(account["dms"]) == 200
    assert (Timeline(**account["timeline"]).n_samples, account["k"]) == (4000, 0)
    write_table(tmp_path / "events", events, "events", settings, **account | {"extra": 1})
    for scan in ((events, account), read_table(tmp_path / "events", "events")):
        assert select([scan], settings)[0]["time_s"].tolist() == [pytest.approx(2, abs=0.002)]


def test_parameters_from_plain_mappings():
    sefds = gains_from_sefds({"A": 1, "B": 3}, {"A": 16, "B": 16})
    parameters = Parameters.of(["A", "B"], sefds, {"k": None, "mask_thresholds": 2}, {"k": 2})
    np.testing.assert_allclose(parameters.gains, np.array([3, 1]) / 10**0.5)
    assert (parameters.k, parameters.mask_thresholds.tolist()) == (2, [2, 2])


def test_renamed_fields_answer_to_their_old_names():
    evidence = Evidence(snr=1, leak=2, unrest=3, pedestal=4)
    assert (evidence.leak, evidence.unrest) == (evidence.zero_dm_snr, evidence.flank_rms) == (2, 3)
    assert dataclasses.replace(evidence, leak=5).zero_dm_snr == 5
