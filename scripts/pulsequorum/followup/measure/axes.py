"""From a fit's samples and places to seconds, MHz and DM."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pulsequorum.astro.dispersion import delay_s
from pulsequorum.followup.measure import model as models
from pulsequorum.followup.measure.model import Model
from pulsequorum.followup.measure.stack import Stack
from pulsequorum.products.cutouts import Cutout


class Axes:
    """From the model's samples and places to seconds, MHz and DM."""

    def __init__(self, event: Mapping[Any, Any], cutout: Cutout, data: Stack) -> None:
        self.cutout, self.ref_mhz = cutout, event["ref_freq_mhz"]
        low, high = event["freq_low_mhz"], event["freq_high_mhz"]
        self.middle_mhz, half_mhz = (low + high) / 2, max((high - low) / 2, data.width_mhz.max())
        self.place = (data.freq_mhz - self.middle_mhz) / half_mhz
        self.inside = np.abs(data.freq_mhz - self.middle_mhz) <= half_mhz + data.width_mhz
        lag = delay_s(1, data.freq_mhz, self.middle_mhz) / cutout.sample_s
        self.has_dm = bool(np.ptp(lag) > 0)
        self.dm_per_sweep = 1 / np.abs(lag[self.inside]).max() if self.has_dm else 0.0
        self.lag = lag * self.dm_per_sweep
        smear_s = 2 * data.channel_mhz / data.freq_mhz * delay_s(1, data.freq_mhz, np.inf)
        smear_s *= abs(cutout.dm - cutout.coherent_dm)
        self.smear = (smear_s / cutout.sample_s) ** 2 / 12

    def model(self, data: Stack) -> Model:
        """What is known of a burst in `data` before it is fitted."""
        return Model(
            data=data,
            place=self.place,
            lag=self.lag,
            tail=(data.freq_mhz / self.middle_mhz) ** models.SCATTERING_INDEX,
            blur=self.smear - self.smear.min(),
            scintillation=np.ones(self.place.size),
        )
