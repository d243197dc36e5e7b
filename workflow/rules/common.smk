# The config of the run, and the functions from which the rules take their inputs and needs.

import os
import re
import shlex
import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from types import SimpleNamespace

from snakemake.exceptions import IncompleteCheckpointException

ROOT = Path(str(workflow.current_basedir)).resolve().parents[1]
IS_MODULE = Path(str(workflow.main_snakefile)).resolve().parent != ROOT
sys.path.insert(0, str(ROOT / "scripts"))

from pulsequorum.config import flags
from pulsequorum.config.layers import resolve
from pulsequorum.errors import InputError
from pulsequorum.run.planning import closing
from pulsequorum.run.planning import needs
from pulsequorum.run.planning.code import digest
from pulsequorum.run.planning.plan import Plan


def load_plan():
    """Without --configfile, a config.yaml in the working directory is read too."""
    files = [str(path) for path in workflow.overwrite_configfiles or []]
    local = None if files or IS_MODULE else Path("config.yaml")
    try:
        return Plan(resolve(config, ", ".join(files) or "config", local))
    except InputError as error:
        sys.exit(f"error: {error}")


PLAN = load_plan()
ENVIRONMENT = str(ROOT / "envs" / "pulsequorum.yaml")
PYTHON = Path("python" if workflow.deployment_settings.deployment_method else sys.executable)
SIMULATED = "--simulated" if PLAN.is_demo else ""

if not os.access(ROOT / "scripts" / "pulsequorum", os.W_OK):
    os.environ.setdefault("NUMBA_CACHE_DIR", os.path.abspath(".snakemake/numba"))
if not os.access(Path.home(), os.W_OK):
    os.environ.setdefault("MPLCONFIGDIR", os.path.abspath(".snakemake/matplotlib"))


wildcard_constraints:
    name="|".join(map(re.escape, PLAN.observations)),
    scan="[^/]+",


def stage(script, *sections, reads=()):
    """The params with which `command` runs a script, given the settings that it takes.

    Snakemake reruns a job when its params change, and so when the stage's code does. It ignores
    params that are a Path, so moving the checkout or the environment reruns nothing.
    """
    return {
        "python": PYTHON,
        "script": ROOT / "scripts" / f"{script}.py",
        "flags": PLAN.flags(*sections),
        "code": digest(script, *reads),
    }


def command(arguments, hidden="note"):
    """The shell line of a rule with `stage` in its params.

    All that it prints goes to the log, and to the console but for the `hidden` kinds of line.
    """
    # Stages make their own threads. Those of linear algebra would multiply with them, and spin.
    start = "OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 {params.python:q} {params.script:q}"
    end = "{params.flags} 2>&1 | tee {log:q}"
    return f"{start} {arguments} {end} | (grep -a --line-buffered -Ev '^({hidden}): ' || true) >&2"


def scan_command(arguments):
    """For the many jobs of single scans, whose warnings `close_run` gives once for all."""
    return command(arguments, "note" if IS_MODULE else "note|warning")


def close_run(has_succeeded):
    if not IS_MODULE:
        lines = closing.held_warnings(Path("logs"), PLAN.observations)
        lines += closing.findings(Path("results"), PLAN.observations) if has_succeeded else []
        print(*lines, sep="\n", file=sys.stderr)


def with_observation(arguments, line=command):
    """Like `command`, for a rule with `observation` in its params.

    It goes through a pipe, as a list of files can be longer than any argument may be.
    """
    return f"printf %s {{params.observation:q}} | {line(f'--observation - {arguments}')}"


def default_targets():
    targets = ["results/simulation/auc.parquet", "results/simulation/report.html"] * PLAN.is_demo
    for name in PLAN.observations:
        files = ["report.html", "candidates.parquet", "completeness.parquet", "exports"]
        files += ["clocks.parquet", "review.html", "fetch"]
        if PLAN.has_pulsar(name):
            files += [f"{table}.parquet" for table in ("labels", "scores", "roc", "auc")]
        targets += [f"results/{name}/{file}" for file in files]
        if PLAN.settings.storage.keep_dm_grid:
            targets.append(partial(dm_grids, name))
    return [*targets, "results/catalogue.parquet", "results/index.html"]


def dm_grids(name, wildcards):
    return each_scan("dm_grid")(SimpleNamespace(name=name))


def scans(wildcards):
    """The size of each scan, by name. Jobs that ask are planned once the index is made."""
    index = str(checkpoints.index.get(name=wildcards.name).output[0])
    return sized_scans(index, os.stat(index).st_mtime_ns)


@cache
def sized_scans(index, modified):
    return PLAN.scans(index)


def each_scan(product):
    """An input function for one product of every scan."""
    return lambda wildcards: [
        f"results/{wildcards.name}/scans/{scan}/{product}" for scan in scans(wildcards)
    ]


def spectra_folder(name, scan, size):
    return f"results/{name}/scans/{scan}/spectra{'' if size.keeps_spectra else '.temporary'}"


def spectra(wildcards):
    return spectra_folder(wildcards.name, wildcards.scan, scans(wildcards)[wildcards.scan])


def all_spectra(wildcards):
    return [spectra_folder(wildcards.name, *item) for item in scans(wildcards).items()]


def read_parts(wildcards):
    count = scans(wildcards)[wildcards.scan].n_read_parts
    folder = f"results/{wildcards.name}/scans/{wildcards.scan}"
    return [f"{folder}/parts/spectra_{i}_of_{count}" for i in range(count) if count > 1]


def search_parts(wildcards):
    count = scans(wildcards)[wildcards.scan].n_parts
    folder = f"results/{wildcards.name}/scans/{wildcards.scan}"
    return [f"{folder}/parts/{i}_of_{count}.parquet" for i in range(count) if count > 1]


def if_pulsar(*files):
    """An input function for files of the pulsar analysis, where there is one."""
    return lambda wildcards: [
        f"results/{wildcards.name}/{file}" for file in files if PLAN.has_pulsar(wildcards.name)
    ]


def pulsar_series(wildcards):
    return each_scan("highpassed")(wildcards) if PLAN.has_pulsar(wildcards.name) else []


def par_flag(wildcards):
    name = wildcards.name
    return shlex.quote(f"--par={PLAN.par(name)}") if PLAN.has_pulsar(name) else ""


def optional(flag, name):
    """A param with `flag`, if the input `name` is not empty."""
    return lambda wildcards, input: flag if input[name] else ""


def observation_flag(key):
    """A param with the flag for one key of an observation, if it has that key."""
    return lambda wildcards: flags.render(
        {key: value for value in [PLAN.observations[wildcards.name].get(key)] if value}
    )


def results_folder(wildcards, input):
    """results/NAME, wherever a module's prefix has put it."""
    return str(Path(input.tables[0]).parent)


class Sized:
    """The threads, memory and runtime of a rule, from a function of its wildcards."""

    def __init__(self, estimate):
        def known(wildcards):
            try:
                return estimate(wildcards)
            except IncompleteCheckpointException:  # in a dry run, before the index exists
                return needs.needs(0)

        self.threads = lambda wildcards: known(wildcards).threads
        self.resources = {
            "mem_mb": lambda wildcards, attempt: known(wildcards).mem_mb * attempt,
            "runtime": lambda wildcards, attempt: known(wildcards).runtime * attempt,
        }


def one_of(n_jobs, wanted):
    """Processes scale better than threads, so a job takes only its share of the cores.

    On a cluster, the process that submits a job and the job itself each plan it, and must agree.
    """
    if workflow.remote_exec or workflow.non_local_exec or not workflow.resource_settings.cores:
        return wanted
    share = max(1, workflow.resource_settings.cores // n_jobs)
    return replace(wanted, threads=min(wanted.threads, share))


def by_scan(estimate, jobs=lambda size: 1):
    def shared(wildcards):
        sizes = scans(wildcards)
        return one_of(sum(map(jobs, sizes.values())), estimate(sizes[wildcards.scan]))

    return Sized(shared)


def by_observation(seconds_per_million, threaded=False):
    return Sized(
        lambda wildcards: needs.per_observation(
            list(scans(wildcards).values()), seconds_per_million, threaded
        )
    )


def archive_bytes(wildcards):
    if PLAN.is_demo:
        return len(PLAN.demo_jobs) * needs.simulated_bytes(PLAN.settings)
    return sum(map(os.path.getsize, PLAN.archive(wildcards.name)))


INDEXING = Sized(lambda wildcards: needs.index(archive_bytes(wildcards)))
SIMULATING = Sized(lambda wildcards: one_of(len(PLAN.demo_jobs), needs.simulate(PLAN.settings)))
STUDYING = Sized(lambda wildcards: needs.study(PLAN.settings))
READING = by_scan(needs.ScanSize.join)
READING_PART = by_scan(needs.ScanSize.read_part, jobs=lambda size: size.n_read_parts)
FILTERING = by_scan(needs.ScanSize.series)
SEARCHING = by_scan(needs.ScanSize.gather)
SEARCHING_PART = by_scan(needs.ScanSize.part, jobs=lambda size: size.n_parts)
CUTTING_EVENTS = by_scan(needs.ScanSize.waterfalls)
GRIDDING = by_scan(needs.ScanSize.dm_grid)
INJECTING = by_scan(needs.ScanSize.inject)
FOLDING = by_observation(1.5, threaded=True)
SCORING = by_observation(0.5, threaded=True)
CLOCKING = by_observation(1.0)
GATHERING = by_observation(0.5)


onsuccess:
    close_run(has_succeeded=True)


onerror:
    close_run(has_succeeded=False)
