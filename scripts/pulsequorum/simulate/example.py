"""The tutorial's simulated observation: four stations' SIGPROC files, with one burst in them."""

import struct
from collections.abc import Iterator

import numpy as np

from pulsequorum.astro import earth, sites, sky
from pulsequorum.astro.dispersion import delay_s

SEFD_JY = {"HN": 330.0, "KP": 290.0, "MK": 310.0, "SC": 350.0}
# The burst reaches the geocentre at the top channel at `TIME_S`.
TIME_S, DM, WIDTH_MS, FLUENCE_JY_MS = 4.0, 350.0, 3.0, 15.0
MJD, START_S = 59200, 3600.0
_RA, _DEC = "01:58:00.75", "65:43:00.3"  # a place that is above the horizon of all four
_SAMPLE_S, _DURATION_S = 5e-4, 20.0
_FREQ_MHZ = 1499.5 - np.arange(128.0)
_INTERFERENCE = ("KP", 11.0, 120.0, 60.0)  # dispersed too: station, time, DM and fluence


def files(seed: int = 1) -> Iterator[tuple[str, bytes]]:
    """Each station with its file, which holds Stokes I in 8 bits on the station's own clock."""
    rng, source = np.random.default_rng(seed), sky.parse_direction(_RA, _DEC)
    for station, sefd_jy in SEFD_JY.items():
        at_s = np.array([START_S + TIME_S])
        lead_s = earth.geometric_delay_s(sites.VLBA[station], source, MJD, at_s)[0]
        flux_jy = _pulse(TIME_S - lead_s, DM, FLUENCE_JY_MS)
        if station == _INTERFERENCE[0]:
            flux_jy += _pulse(*_INTERFERENCE[1:])
        noise_jy = sefd_jy / np.sqrt(2 * 1e6 * _SAMPLE_S)  # two polarisations of 1 MHz
        sigma = flux_jy / noise_jy + rng.standard_normal(flux_jy.shape)
        yield station, _header() + np.rint(100 + 12 * sigma).clip(0, 255).astype("u1").tobytes()


def _pulse(time_s: float, dm: float, fluence_jy_ms: float) -> np.ndarray:
    times_s = (np.arange(round(_DURATION_S / _SAMPLE_S))[:, None] + 0.5) * _SAMPLE_S
    late_ms = 1e3 * (times_s - time_s - delay_s(dm, _FREQ_MHZ, _FREQ_MHZ[0]))
    sigma_ms = WIDTH_MS / np.sqrt(8 * np.log(2))
    return (
        fluence_jy_ms * np.exp(-0.5 * (late_ms / sigma_ms) ** 2) / (sigma_ms * np.sqrt(2 * np.pi))
    )


def _header() -> bytes:
    keys: dict[str, int | float | str] = {
        "source_name": "simulated",
        "src_raj": float(_RA.replace(":", "")),
        "src_dej": float(_DEC.replace(":", "")),
        "tstart": MJD + START_S / earth.DAY_S,
        "tsamp": _SAMPLE_S,
        "fch1": float(_FREQ_MHZ[0]),
        "foff": -1.0,
        "nchans": _FREQ_MHZ.size,
        "nbits": 8,
        "nifs": 1,
    }
    words = ["HEADER_START", *(word for pair in keys.items() for word in pair), "HEADER_END"]
    return b"".join(
        struct.pack("<i", len(word)) + word.encode()
        if isinstance(word, str)
        else struct.pack("<i" if isinstance(word, int) else "<d", word)
        for word in words
    )
