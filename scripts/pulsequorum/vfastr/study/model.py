"""The paper's simulated time steps, scored by the same discriminants as observations."""

from collections.abc import Callable, Iterator

import numpy as np

from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.vfastr.discriminants import quadratic
from pulsequorum.vfastr.discriminants.background import Background
from pulsequorum.vfastr.discriminants.evidence import Evidence
from pulsequorum.vfastr.discriminants.parameters import Fitted, Parameters
from pulsequorum.vfastr.discriminants.table import DISCRIMINANTS, PAPER_RULES

Scorer = Callable[[np.ndarray], np.ndarray]


class Array:
    """Draws the responses of `n_stations` equal stations, by time step and station."""

    def __init__(self, n_stations: int, settings: AnyConfig, purpose: int = 0) -> None:
        self.n_stations, self.settings = n_stations, settings
        config = Config.of(settings)
        self._model = config.study
        self.rng = np.random.default_rng([config.random.seed, n_stations, purpose])

    def noise(self, count: int) -> np.ndarray:
        """Steps with nothing in them."""
        shape, dof = (count, self.n_stations), self._model.noise_dof
        if self._model.noise == "gaussian":
            return self.rng.standard_normal(shape)
        return (self.rng.chisquare(dof, shape) - dof) / np.sqrt(dof)

    def transients(self, count: int) -> np.ndarray:
        """Steps with one amplitude added at every station."""
        low, high = self._model.transient_amplitude
        return self.noise(count) + self.rng.uniform(low, high, (count, 1))

    def interference(self, count: int) -> np.ndarray:
        """Steps with one amplitude added at one station."""
        (low, high), steps = self._model.rfi_amplitude, self.noise(count)
        station = self.rng.integers(0, self.n_stations, count)
        steps[np.arange(count), station] += self.rng.uniform(low, high, count)
        return steps

    def scorers(self, pulses: np.ndarray, others: np.ndarray) -> Iterator[tuple[str, Scorer]]:
        """Each of the paper's discriminants, trained on these examples of the two classes."""
        stations = [str(i) for i in range(self.n_stations)]
        fitted = Fitted(k=self._model.trim, quadratic=quadratic.fit(stations, pulses, others))
        parameters = Parameters.from_fitted(stations, fitted)
        reference = others
        if self._model.ecdf_reference == "noise":
            reference = self.noise(len(others))
        elif self._model.ecdf_reference == "all":
            reference = np.concatenate([pulses, others])
        background = Background(Evidence.of(reference))

        def scorer(name: str) -> Scorer:
            return lambda snr: DISCRIMINANTS[name].score(Evidence.of(snr), background, parameters)

        return ((name, scorer(name)) for name in PAPER_RULES)
