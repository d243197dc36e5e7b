"""The observations' files of verdicts, as the rules take them."""

import os
import shlex

from pulsequorum.run.planning.plan import Plan


def _files(plan: Plan, *names: str) -> dict[str, str]:
    given = {name: plan.observations[name].get("verdicts") for name in names}
    return {name: os.path.expanduser(file) for name, file in given.items() if file}


def existing(plan: Plan, *names: str) -> list[str]:
    """The verdict files that exist. A missing one is left for the job to report."""
    return [file for file in _files(plan, *names).values() if os.path.exists(file)]


def review_flag(plan: Plan, name: str) -> str:
    """The flag of `review.py`, if the observation has verdicts."""
    return shlex.join(f"--verdicts={file}" for file in _files(plan, name).values())


def catalogue_flags(plan: Plan) -> str:
    """The flags of `catalogue.py`."""
    files = _files(plan, *plan.observations)
    return shlex.join(f"--verdicts={name}={file}" for name, file in files.items())
