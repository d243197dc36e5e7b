"""The Galaxy's largest DM in a direction, by the model NE2025, if the library mwprop is there."""

import importlib.util
import os
import subprocess
import sys

import numpy as np

_EDGE_KPC = 30  # beyond the model's electrons in every direction; the time grows with the distance
_DECIMALS = 2  # of a degree, to which pointings count as one; the model has nothing finer
# It runs as a program of its own. Importing mwprop changes how warnings are shown, and a notebook
# that had imported its NE2001 before would get that model under the name of the other.
_PROGRAM = f"""
import sys
from astropy.coordinates import SkyCoord
from mwprop.nemod.NE2025 import ne2025
for line in sys.stdin:
    sky = SkyCoord(*map(float, line.split()), unit="deg").galactic
    values = ne2025(sky.l.deg, sky.b.deg, {_EDGE_KPC}, -1, classic=False)[1]
    print("\\nlargest", float(values["DM"]))
"""


def largest_dms(pointings_deg: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """For each row of right ascension and declination, or NaN, and a note if mwprop failed."""
    dms, is_known = np.full(len(pointings_deg), np.nan), np.isfinite(pointings_deg).all(axis=1)
    if not (is_known.any() and importlib.util.find_spec("mwprop")):
        return dms, []
    distinct, which = np.unique(
        pointings_deg[is_known].round(_DECIMALS), axis=0, return_inverse=True
    )
    done = subprocess.run(
        [sys.executable, "-P", "-c", _PROGRAM],
        input="".join(f"{ra} {dec}\n" for ra, dec in distinct),
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "MPLBACKEND": "agg"},
        capture_output=True,
        text=True,
        errors="replace",
    )
    if done.returncode:
        cause = done.stderr.strip().rpartition("\n")[2]
        return dms, [
            f"galactic_dm_max is empty, as mwprop failed ({cause}); it needs mpmath, and must be "
            "installed where you can write"
        ]
    lines = [line.split() for line in done.stdout.splitlines() if line.startswith("largest ")]
    dms[is_known] = np.array([float(words[1]) for words in lines])[which.ravel()]
    return dms, []
