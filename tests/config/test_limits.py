"""Configs that would expand or nest without end."""

import sys
import time

import numpy as np
import pytest
import yaml

from pipeline import refusal
from pulsequorum import cli
from pulsequorum.config import limits
from pulsequorum.config.layers import read_config, resolve


def aliases(first, form):
    levels = (f"a{i}: &a{i} " + form(f"*a{i - 1}") for i in range(1, 10))
    return "\n".join([f"a0: &a0 {first}", *levels, ""])


def ten(form):
    return lambda alias: ", ".join(form.format(i=i, alias=alias) for i in range(10))


BOMBS = {
    "lists": aliases("[x]", lambda alias: f"[{ten('{alias}')(alias)}]"),
    "mappings": aliases("{x: 1}", lambda alias: f"{{{ten('k{i}: {alias}')(alias)}}}"),
    "merges": aliases("{x: 1}", lambda alias: f"{{<<: [{ten('{alias}')(alias)}]}}"),
    "text": f"a: &a {'x' * 10**5}\nb: [{'*a, ' * 1000}]",
    "itself": "observations: &a {b: *a}",
    "deep lists": "search: " + "[" * 50_000 + "]" * 50_000,
    "deep blocks": "search:\n" + "- " * 5000 + "x",
    "deep by aliases": "a0: &a0 []\n"
    + "".join(f"a{i + 1}: &a{i + 1} [*a{i}]\n" for i in range(99)),
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_file_over_a_limit_is_refused_at_once(tmp_path, kind):
    (tmp_path / "a.yaml").write_text(BOMBS[kind])
    began = time.process_time()
    refusal(lambda: read_config(tmp_path / "a.yaml"), "a.yaml", "limit of")
    assert time.process_time() - began < 2


@pytest.mark.parametrize("kind", ["lists", "mappings", "text", "itself", "deep by aliases"])
def test_so_is_what_snakemake_has_loaded(kind):
    refusal(lambda: resolve(yaml.safe_load(BOMBS[kind]), "a.yaml"), "a.yaml", "limit of")


@pytest.mark.parametrize(
    "arguments", [["--configfile", "a.yaml"], ["--config", "a=1", "search=" + "[" * 99 + "]" * 99]]
)
def test_the_command_refuses_before_snakemake_starts(tmp_path, monkeypatch, arguments):
    (tmp_path / "a.yaml").write_text(BOMBS["mappings"])
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["pulsequorum", *arguments])
    monkeypatch.setattr(cli.stage, "run", lambda main: main())
    monkeypatch.setattr(cli.os, "execv", lambda *_: pytest.fail("Snakemake was started"))
    refusal(cli.main, "limit of")


def test_ordinary_aliases_and_long_lists_pass(tmp_path):
    files = [f"piece_{i}.fil" for i in range(1500)]
    config = {"observations": {name: {"stations": {"GB": files}} for name in "ab"}}
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(config))
    assert "*id001" in (tmp_path / "a.yaml").read_text()
    assert read_config(tmp_path / "a.yaml") == config


@pytest.mark.parametrize("seed", range(10))
def test_text_and_values_meet_the_limit_on_depth_alike(seed):
    rng, value = np.random.default_rng(seed), 1
    for _ in range(limits.MAX_DEPTH):
        value = [0, value] if rng.random() < 0.5 else {"k": value, "other": 0}
    limits.check_text(yaml.safe_dump(value), "a")
    limits.check_values(value, "a")
    refusal(lambda: limits.check_text(yaml.safe_dump([value]), "a"), "deeper")
    refusal(lambda: limits.check_values([value], "a"), "deeper")
