"""The shape of the package: which way imports run, and where types and defaults come from."""

import ast
import dataclasses
import graphlib
import sys

import pytest

from pulsequorum.base.bundle import SCRIPTS
from pulsequorum.config import schema
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from runs import run

PACKAGE = SCRIPTS / "pulsequorum"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_there_is_no_circle_between_subpackages():
    needs = {}
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        others = {name.split(".")[1] for name in imported(path) if name.startswith("pulsequorum.")}
        needs.setdefault(own, set()).update(others - {own})
    order = list(graphlib.TopologicalSorter(needs).static_order())  # raises on a circle
    assert order.index("formats") < order.index("products") < order.index("run")


def test_only_the_command_line_knows_argparse_and_nothing_knows_snakemake():
    users = {"argparse": set(), "snakemake": set()}
    for path in PACKAGE.rglob("*.py"):
        for name in {name.split(".")[0] for name in imported(path)} & users.keys():
            users[name].add(path.relative_to(PACKAGE).as_posix())
    command_line = {"run/stage.py", "run/search_flags.py", "config/flags.py"}
    assert users == {"argparse": command_line, "snakemake": set()}


@pytest.mark.parametrize("path", sorted(SCRIPTS.glob("*.py")), ids=lambda path: path.stem)
def test_scripts_hold_no_science(path):
    assert not {name.split(".")[0] for name in imported(path)} & {"numpy", "pandas", "numba"}


def test_the_typed_settings_are_those_of_the_schema():
    config, rules = Config.of({}), schema.schema()
    sections = {name: rule for name, rule in rules["properties"].items() if "properties" in rule}
    assert {name: list(vars(part)) for name, part in vars(config).items()} == {
        name: list(rule["properties"]) for name, rule in sections.items()
    }
    assert len(config) == sum(len(rule["properties"]) for rule in sections.values())
    assert set(Observation()) == set(rules["$defs"]["observation"]["properties"])
    with pytest.raises(dataclasses.FrozenInstanceError):
        config.search.dm_max = 1


def test_planning_a_run_loads_no_slow_library():
    loaded = "import sys, pulsequorum.run.planning.plan; print(*sys.modules)"
    modules = run([sys.executable, "-c", loaded], cwd=SCRIPTS).split()
    assert "pulsequorum.run.planning.needs" in modules
    assert not {"pandas", "numba", "h5py", "scipy", "astropy"} & set(modules)


def test_importing_the_package_loads_no_library():
    loaded = "import sys, pulsequorum; print(*sys.modules)"
    modules = run([sys.executable, "-c", loaded], cwd=SCRIPTS).split()
    assert "pulsequorum" in modules
    assert not {"numpy", "pandas", "numba", "yaml"} & set(modules)
