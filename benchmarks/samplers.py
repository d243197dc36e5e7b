"""Fluences behind samplers of few bits, from simulated voltages and a quantiser of its own.

The same voltages go through each sampler, as VDIF or as a filterbank, and then through the search.
"""

import argparse
import logging
import struct
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.fft
from scipy.special import erfinv

import harness
import pulsequorum

K, SEFD_JY, WIDTH_MHZ, RATE = 1 / 2.41e-4, 300.0, 4, 8_000_000
BANDS = [(edge, WIDTH_MHZ, "U", hand) for edge in (1400, 1404) for hand in "RL"]
TOP_MHZ, CHANNELS, SAMPLE_S = 1407.75, 16, 2.5e-4
_SPAN, _PAYLOAD, _FWHM_S = 2**19, 1000, 2e-3


class Burst(NamedTuple):
    """`peak` is over the system's power. All of a polarised burst is in one hand."""

    time_s: float
    peak: float
    dm: float
    is_polarised: bool = False

    @property
    def fluence_jy_ms(self) -> float:
        """That of a Gaussian."""
        return 1e3 * SEFD_JY * self.peak * _FWHM_S * 1.0645


def voltages(bursts: Sequence[Burst], duration_s: float, seed: int) -> np.ndarray:
    """By band and time, with unit noise. A filter halves the power at the edges of each band."""
    rng = np.random.default_rng(seed)
    values = rng.standard_normal((len(BANDS), round(duration_s * RATE)), np.float32)
    offset = np.fft.rfftfreq(_SPAN, 1e6 / RATE) - WIDTH_MHZ / 2
    for own, (edge, _, _, hand) in zip(values, BANDS, strict=True):
        middle = edge + WIDTH_MHZ / 2
        for burst in bursts:
            centre_s = burst.time_s + K * burst.dm * (middle**-2 - TOP_MHZ**-2)
            first = int(centre_s * RATE) - _SPAN // 2
            z = ((first + np.arange(_SPAN)) / RATE - centre_s) / _FWHM_S
            peak = burst.peak * (2 * (hand == "R") if burst.is_polarised else 1)
            wave = peak**0.5 * np.exp(-2 * np.log(2) * z * z) * rng.standard_normal(_SPAN)
            turns = 1e6 * K * burst.dm * offset**2 / (middle**2 * (middle + offset))
            own[first : first + _SPAN] += scipy.fft.irfft(
                scipy.fft.rfft(wave) * np.exp(2j * np.pi * turns)
            )
        own[2:] -= 0.17 * own[:-2]
    return values / np.float32(np.hypot(1, 0.17))


def codes(values: np.ndarray, bits: int, step: float) -> np.ndarray:
    """Thresholds are `step` sigma apart. In 4 bits, code 8 is zero."""
    shifted = values / np.float32(step) + np.float32(2 ** (bits - 1) + 0.5 * (bits == 4))
    return shifted.clip(0, 2**bits - 1).astype("u1")


def as_vdif(path: Path, values: np.ndarray, bits: int, step: float) -> dict[str, Any]:
    """Write a thread for each band. Returns the keys of the observation."""
    groups = codes(values, bits, step).reshape(len(values), -1, 8 // bits)
    octets = np.bitwise_or.reduce([groups[..., i] << bits * i for i in range(8 // bits)])
    data = octets.reshape(len(values), -1, _PAYLOAD).swapaxes(0, 1)
    second, number = np.divmod(np.arange(len(data))[:, None], RATE * bits // 8 // _PAYLOAD)
    head = np.zeros((*data.shape[:2], 8), "<u4")
    head[..., 0], head[..., 1], head[..., 2] = 3600 + second, 46 << 24 | number, _PAYLOAD // 8 + 4
    head[..., 3] = bits - 1 << 26 | np.arange(len(values)) << 16
    np.concatenate([head.view("u1"), data], axis=2).tofile(path)
    options = {"voltage_sample_ms": 1e3 * SAMPLE_S, "voltage_channel_mhz": WIDTH_MHZ / CHANNELS}
    return {"stations": {"O8": str(path)}, "bands": {"O8": BANDS}} | options


def as_filterbank(path: Path, values: np.ndarray, levels: str) -> dict[str, Any]:
    """Write Stokes I of 2-bit voltages, with each channel rescaled as digifil does."""
    code = codes(values, 2, 0.98).reshape(len(values), -1, 400)
    is_outer, inner, outer = (code == 0) | (code == 3), np.ones(1), np.full(1, 3.3359)
    if levels == "dynamic":  # each block's codes give its power, and each level is its own rms
        share = 1 - is_outer.mean(axis=2, keepdims=True).clip(0.01, 0.99)
        z = 2**0.5 * erfinv(share)
        moved = (2 / np.pi) ** 0.5 * z * np.exp(-z * z / 2)
        inner, outer = np.sqrt(1 - moved / share) / z, np.sqrt(1 + moved / (1 - share)) / z
    decoded = np.where(is_outer, outer.astype("f4"), inner.astype("f4"))
    decoded[code < 2] *= -1
    spectra = scipy.fft.rfft(decoded.reshape(len(values), -1, 2 * CHANNELS))[..., :CHANNELS]
    blocks = round(SAMPLE_S * RATE / CHANNELS)  # twice as long, for a whole number of them
    power = np.square(np.abs(spectra)).reshape(2, 2, -1, blocks, CHANNELS).sum(axis=(1, 3))
    power = np.concatenate(list(power), axis=1)
    power -= np.median(power, axis=0)
    power = 100 + power / np.median(np.abs(power), axis=0)
    keys = {"nchans": 2 * CHANNELS, "nbits": 32, "nifs": 1, "tsamp": 2 * SAMPLE_S}
    keys |= {"fch1": 1400.0, "foff": WIDTH_MHZ / CHANNELS, "tstart": 60000.125}

    def word(text: str) -> bytes:
        return struct.pack("<i", len(text)) + text.encode()

    header = b"".join(
        word(key) + struct.pack("<i" if isinstance(value, int) else "<d", value)
        for key, value in keys.items()
    )
    path.write_bytes(word("HEADER_START") + header + word("HEADER_END") + power.tobytes())
    samplers = {"all": {"bits": 2, "band_mhz": WIDTH_MHZ, "levels": levels}}
    return {"stations": {"O8": str(path)}, "samplers": samplers}


def ratios(observation: dict[str, Any], bursts: Sequence[Burst]) -> pd.DataFrame:
    """For each burst, the fluence of the rows near it over the truth."""
    scans = pulsequorum.read_archive(**observation, sefd_jy={"O8": SEFD_JY})
    table = pulsequorum.measure_bursts(pulsequorum.find_bursts(scans, dm_max=1200)).bursts
    rows = []
    for burst in bursts:
        own = table[(table["time_s"] - burst.time_s).abs() < 0.1]
        ratio = own["fluence_jy_ms"].sum(min_count=1) / burst.fluence_jy_ms
        error = np.linalg.norm(own["fluence_error_jy_ms"].dropna()) / burst.fluence_jy_ms
        found = {"ratio": ratio, "error": error, "is_clipped": own["is_clipped"].any()}
        rows.append(burst._asdict() | found | {"components": own["n_components"].sum()})
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    logging.disable(logging.WARNING)
    kinds = [(p, dm, False) for p in (0.2, 1, 4, 12, 100) for dm in (50, 800)]
    kinds += [(p, dm, True) for p in (1, 4) for dm in (50, 800)]
    bursts = [Burst(0.4 + 0.45 * i, *kind) for i, kind in enumerate(kinds)]
    values, columns = voltages(bursts, 7, parser.parse_args().seed), {}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "data"
        vdifs = [(8, 0.05), (4, 0.34), (2, 0.98), (2, 0.6), (2, 1.8), (1, 1.0)]
        samplers: list[tuple[int, float] | str] = [*vdifs, "fixed", "dynamic", "unset"]
        for kind in samplers:
            if isinstance(kind, str):
                name, observation = kind, as_filterbank(path, values, kind)
            else:
                name, observation = "{} bit {}".format(*kind), as_vdif(path, values, *kind)
            found = ratios(observation | ({"samplers": {}} if kind == "unset" else {}), bursts)
            columns[name] = [
                f"{'>' * row['is_clipped']}{row['ratio']:.2f}({100 * row['error']:.0f})"
                for row in found.to_dict("records")
            ]
    table = pd.concat([found[["peak", "dm", "is_polarised"]], pd.DataFrame(columns)], axis=1)
    harness.show("Fluence over the truth, (its error in 0.01), and > for a lower limit", table)


if __name__ == "__main__":
    main()
