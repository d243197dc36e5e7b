import argparse
import shlex

import pytest
import yaml

from pipeline import refusal
from pulsequorum.base.bundle import ROOT
from pulsequorum.config import flags, schema
from pulsequorum.config.check import checked
from pulsequorum.config.layers import read_config, resolve

CLEAN = """observations:
  night:
    stations: {"NO": no.fil, "ON": on.fil, KP: kp.fil}
    sefd_jy: {"NO": 780, "ON": 320, KP: 300}
search: {dm_max: 1000}
train: {single_station: "NO"}
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_configs_as_people_save_them(tmp_path, encoding):
    untidy = CLEAN.replace('"', "").replace("KP: kp", "kp: kp").replace("1000", "1e3") + "read:\n"
    (tmp_path / "clean.yaml").write_text(CLEAN)
    (tmp_path / "untidy.yaml").write_text(untidy, encoding, newline="\r\n")
    clean, other = (resolve(read_config(tmp_path / f"{n}.yaml"), "") for n in ("clean", "untidy"))
    assert other == clean
    assert list(clean["observations"]["night"]["stations"]) == ["NO", "ON", "KP"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("serach: {}", "did you mean search?"),
        ("search: {dm_mx: 1}", "did you mean dm_max?"),
        ("dm_max: 1", "did you mean search.dm_max?"),
        ("observations: {a: {data: x, pulser: y}}", "did you mean pulsar?"),
        ("search: {dm_tolerance: 0.5}", "at least 1.001 and at most 5"),
        ("search: {dm_max: .nan}", "finite"),
        ("search: {dm_max: true}", "a number"),
        ("search: {dm_max: '1,000'}", "a number"),
        ("search: {dm_min: 2000}", "dm_min"),
        ("search: {discriminant: best}", "one of likelihood, sum"),
        ("search: 5", "a mapping"),
        ("observations: {a: {data: 'job_{1,2}.sta'}}", "brace"),
        ("observations: {a: {}}", "exactly one of data and stations"),
        ("observations: {../a: {data: x}}", "cannot name an observation"),
        ("observations: {simulation: {data: x}}", "cannot name an observation"),
        ("observations: {a: {stations: {kp: x, KP: y}}}", "given twice"),
        ("observations: {a: {stations: {KP: x}, clock_offsets_ms: {KQ: 1}}}", "KQ"),
    ],
)
def test_mistakes_are_refused_with_the_remedy(text, words):
    refusal(lambda: resolve(yaml.safe_load(text), "my.yaml"), "my.yaml", words)


def test_broken_yaml_names_its_line(tmp_path):
    (tmp_path / "a.yaml").write_text("search:\n\tdm_max: 1\n")
    refusal(lambda: read_config(tmp_path / "a.yaml"), "a.yaml", "line 2")


def test_an_unknown_encoding_is_named(tmp_path):
    (tmp_path / "a.yaml").write_text("# 観測\npreset: full\n", "cp932")
    refusal(lambda: read_config(tmp_path / "a.yaml"), "a.yaml", "UTF-8")


def test_the_shipped_config_is_the_template_and_holds_the_defaults():
    assert (ROOT / "config.yaml").read_text() == schema.template()
    assert resolve({}, "") == schema.default_config()


def test_a_preset_yields_to_the_users_settings():
    simulate = resolve({"preset": "full", "simulate": {"n_scans": "2"}}, "")["simulate"]
    assert (simulate["scan_s"], simulate["n_scans"]) == (242, 2)


def test_every_setting_survives_the_command_line():
    sections = [
        name for name, rule in schema.schema()["properties"].items() if "properties" in rule
    ]
    odd = {"training_scan": "it's $(x) +1", "dm_min": -1e-7, "mask_thresholds": {"NO": 2.5}}
    settings = schema.defaults(*sections) | odd
    parser = argparse.ArgumentParser()
    flags.add_to(parser, sections)
    assert (
        flags.collect(parser.parse_args(shlex.split(flags.render(settings))), sections) == settings
    )


def test_an_observation_named_like_a_table_keeps_its_keys():
    config = {
        "observations": {"stations": {"stations": {"kp": "x"}}, "my_positions": {"data": "x"}}
    }
    assert checked(config, "")["observations"] == {
        "stations": {"stations": {"KP": "x"}},
        "my_positions": {"data": "x"},
    }
