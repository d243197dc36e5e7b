"""Every discriminant, by name. A new one is a module with a `score` function, and a row here."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pulsequorum.base.compat import renamed
from pulsequorum.vfastr.discriminants import (
    ecdf,
    likelihood,
    mask,
    quadratic,
    single,
    summed,
    trimmed,
)
from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Parameters


@renamed(convincing="significant_score")
@dataclass(frozen=True)
class Discriminant:
    """A way to score the stations' responses, and what the search needs to know about it."""

    rule: Callable[[Evidence, Background, Parameters], np.ndarray]
    # Its score is high only if two or more stations respond, so the first pass may clip each one.
    needs_quorum: bool
    # Its score stops growing with brightness, so it cannot tell where a bright pulse peaks.
    saturates: bool = False
    # A score that chance seldom reaches. Only the likelihood has an absolute scale, on which 14
    # means odds of a million to one.
    significant_score: float = np.inf
    # A rising function of the score in which the tail of chance scores is about exponential.
    tail_scale: Callable[[np.ndarray], np.ndarray] = np.asarray

    def score(
        self, evidence: Evidence, background: Background, parameters: Parameters
    ) -> np.ndarray:
        """One score for each event, higher for a pulse; NaN where too few stations have data."""
        enough = evidence.n_stations >= (2 if self.needs_quorum else 1)
        return np.where(enough, self.rule(evidence, background, parameters), np.nan)


DISCRIMINANTS = {
    "single": Discriminant(single.score, needs_quorum=False),
    "sum": Discriminant(summed.score, needs_quorum=False),
    "mask": Discriminant(mask.score, needs_quorum=True),
    "robust": Discriminant(trimmed.score, needs_quorum=True),
    "ecdf": Discriminant(ecdf.score, needs_quorum=True, saturates=True, tail_scale=ecdf.tail_scale),
    "quadratic": Discriminant(quadratic.score, needs_quorum=False),
    "likelihood": Discriminant(
        likelihood.score, needs_quorum=True, saturates=True, significant_score=14
    ),
}
PAPER_RULES = ("sum", "mask", "robust", "ecdf", "quadratic")
