"""The ROC curve of a set of scores, in which tied scores are promoted together."""

import numpy as np


class Ranking:
    """The pulses and negatives at each step of the ROC curve, from the highest score down."""

    def __init__(self, scores: np.ndarray, is_pulse: np.ndarray) -> None:
        distinct, level = np.unique(-scores, return_inverse=True)
        pulses = np.bincount(level[is_pulse], minlength=distinct.size)
        negatives = np.bincount(level[~is_pulse], minlength=distinct.size)
        # A run of scores of one class is one straight step, which keeps resampling cheap.
        kind = np.sign(pulses) - np.sign(negatives)
        steps = np.flatnonzero(np.r_[True, (kind[1:] != kind[:-1]) | (kind[1:] == 0)])
        self.pulses = np.add.reduceat(pulses, steps)
        self.negatives = np.add.reduceat(negatives, steps)

    def curve(self) -> tuple[np.ndarray, np.ndarray]:
        """The false and the true positive rate at each corner of the curve."""
        false, true = (np.r_[0, np.cumsum(n) / n.sum()] for n in (self.negatives, self.pulses))
        return false, true

    def area(self, max_fpr: float) -> float:
        """The area under the curve up to `max_fpr`, divided by `max_fpr`."""
        return float(area(self.pulses, self.negatives, max_fpr))

    def resample(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The `pulses` and `negatives` of bootstrap resamples, each class drawn on its own."""
        pulses, negatives = (
            rng.multinomial(n.sum(), n / n.sum(), count) for n in (self.pulses, self.negatives)
        )
        return pulses, negatives


def area(pulses: np.ndarray, negatives: np.ndarray, max_fpr: float) -> np.ndarray:
    """`Ranking.area`, for counts by step along the last axis."""
    rise = pulses / pulses.sum(axis=-1, keepdims=True)
    run = negatives / negatives.sum(axis=-1, keepdims=True)
    inside = np.clip(max_fpr - (np.cumsum(run, axis=-1) - run), 0, run)
    share = np.divide(inside, run, out=np.zeros_like(run), where=run > 0)
    height = np.cumsum(rise, axis=-1) - rise * (1 - share / 2)
    return np.clip((inside * height).sum(axis=-1) / max_fpr, 0, 1)
