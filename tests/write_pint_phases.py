"""Store PINT's pulse phases for the ephemerides of tests/vfastr/pulsar/orbits/.

Run it in an environment of its own that has pint-pulsar. It needs no network.
"""

import io
import json
from pathlib import Path

import numpy as np
import pint
import pint.logging
from astropy.time import Time, TimeDelta
from astropy.utils import iers
from pint.models import get_model
from pint.toa import get_TOAs_array

FOLDER = Path(__file__).parent / "vfastr" / "pulsar" / "orbits"
MJD, FREQ_MHZ = 58900, 1400.0
SECONDS = np.random.default_rng(0).uniform(0, 40_000, 12).round(3)


def phases(text, mjd=MJD, seconds=SECONDS):
    """Cycles at the geocentre, counted from the whole turn before the first time."""
    model = get_model(io.StringIO(text), allow_tcb=True, allow_T2=True)
    model.PLANET_SHAPIRO.value = False
    times = Time(mjd, format="mjd", scale="utc", precision=9) + TimeDelta(seconds, format="sec")
    toas = get_TOAs_array(times, "geocenter", freqs=FREQ_MHZ, ephem="builtin", include_bipm=False)
    whole, fraction = model.phase(toas, abs_phase=False)
    return [round(float(cycles), 7) for cycles in (whole - whole[0] + fraction).value]


if __name__ == "__main__":
    iers.conf.auto_download = False
    pint.logging.setup("ERROR")
    cycles = {path.stem: phases(path.read_text()) for path in sorted(FOLDER.glob("*.par"))}
    stored = {"pint": pint.__version__, "mjd": MJD, "freq_mhz": FREQ_MHZ}
    stored |= {"seconds": SECONDS.tolist(), "cycles": cycles}
    (FOLDER / "pint.json").write_text(json.dumps(stored).replace("], ", "],\n ") + "\n")
