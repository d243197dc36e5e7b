"""SIGPROC, PSRFITS and FITS-IDI files for tests, written from the description of the formats."""

import struct

import numpy as np
from astropy.io import fits

from signals import MJD, sky


def pack(levels, n_bits, high_first):
    bits = levels.astype(int).reshape(-1, 1) >> np.arange(n_bits)[:: -1 if high_first else 1] & 1
    return np.packbits(bits.ravel(), bitorder="big" if high_first else "little")


def digitise(sigma, n_bits, signed=False):
    step = {1: 1.0, 2: 1.0, 4: 0.4, 8: 0.06, 16: 0.001}[n_bits]
    half = 2 ** (n_bits - 1)
    return np.clip(np.floor(sigma / step), -half, half - 1).astype(int) + half * (not signed)


def sigproc(path, values, freq_mhz, n_bits=32, sample_s=0.001, start_s=3600.0, **keys):
    """`values` are by time and channel, or by time, IF and channel, as they are to be stored.

    With `table=True`, the header lists every channel.
    """
    table = keys.pop("table", False)
    header = {
        "source_name": "TARGET",
        "data_type": 1,
        "nchans": freq_mhz.size,
        "nifs": values.shape[1] if values.ndim == 3 else 1,
        "nbits": n_bits,
        "fch1": float(freq_mhz[0]),
        "foff": float(freq_mhz[1] - freq_mhz[0]) if freq_mhz.size > 1 else -50.0,
        "tsamp": sample_s,
        "tstart": MJD + start_s / 86400,
        "src_raj": 33259.4096,
        "src_dej": 543443.329,
    } | keys

    def string(text):
        return struct.pack("<i", len(text)) + text.encode()

    raw = string("HEADER_START")
    for key, value in header.items():
        form = "<b" if key == "signed" else "<i" if isinstance(value, int) else "<d"
        raw += string(key) + (string(value) if isinstance(value, str) else struct.pack(form, value))
    if table:
        listed = b"".join(string("fchannel") + struct.pack("<d", mhz) for mhz in freq_mhz)
        raw += string("FREQUENCY_START") + listed + string("FREQUENCY_END")
    data = (
        pack(values, n_bits, False)
        if n_bits < 8
        else values.astype({8: "i1", 16: "<i2", 32: "<f4"}[n_bits])
    )
    path.write_bytes(raw + string("HEADER_END") + data.tobytes())
    return path


def psrfits(
    path, levels, freq_mhz, n_bits=8, pol_type="AA+BB", columns=None, skip=(), primary=None, **keys
):
    """`levels` are by row, sample, polarisation and channel. Rows in `skip` are left out."""
    n_rows, n_samples, n_pol, n_channels = levels.shape
    data = pack(levels, n_bits, True).reshape(n_rows, -1)
    table = {
        "OFFS_SUB": (np.arange(n_rows)[:, None] + 0.5) * n_samples * 0.001,
        "DAT_FREQ": np.tile(freq_mhz, (n_rows, 1)),
        "DAT_WTS": np.ones((n_rows, n_channels)),
        "DAT_OFFS": np.zeros((n_rows, n_pol * n_channels)),
        "DAT_SCL": np.ones((n_rows, n_pol * n_channels)),
        "DATA": data,
    } | (columns or {})
    codes = {"OFFS_SUB": "D", "DAT_FREQ": "D", "DATA": "B"}
    subint = fits.BinTableHDU.from_columns(
        [
            fits.Column(
                name, f"{values.shape[1]}{codes.get(name, 'E')}", array=np.delete(values, skip, 0)
            )
            for name, values in table.items()
        ],
        name="SUBINT",
    )
    subint.header.update(NPOL=n_pol, POL_TYPE=pol_type, TBIN=0.001, NBITS=n_bits, NCHAN=n_channels)
    subint.header.update(NSBLK=n_samples, CHAN_BW=freq_mhz[1] - freq_mhz[0], NSUBOFFS="*")
    subint.header.update(keys)
    first = fits.PrimaryHDU()
    first.header.update(FITSTYPE="PSRFITS", OBS_MODE="SEARCH", SRC_NAME="TARGET", STT_IMJD=MJD)
    first.header.update(STT_SMJD=3599, STT_OFFS=1.0, RA="03:32:59.4096", DEC="+54:34:43.329")
    first.header.update(primary or {})
    fits.HDUList([first, subint]).writeto(path)
    return path


def fitsidi(
    path,
    pulses=(),
    scans=((0, 3, 1),),
    sample_s=0.002,
    width_hz=(1e6, 1e6),
    sideband=(1, 1),
    flags=(),
):
    """Three stations, two bands of 16 channels at 1400 and 1600 MHz, and four Stokes products.

    `scans` lists (start, length, source number). Every tenth row has weight 0.6.
    """
    rng, rows, names = np.random.default_rng(0), [], ["BR", "FD", "LA"]
    ascending = np.array([[1400.0], [1600.0]]) + np.arange(16)
    flipped = (np.array(width_hz) < 0) | (np.array(sideband) < 0)
    freq_mhz = np.where(flipped[:, None], ascending[:, ::-1], ascending)
    origins_hz = 1e6 * np.where(np.array(width_hz) < 0, ascending[:, -1], ascending[:, 0])
    for start_s, length_s, source in scans:
        time_s = start_s + sample_s * (np.arange(round(length_s / sample_s)) + 0.5)
        weight = np.where(np.arange(time_s.size) % 10 == 0, 0.6, 1.0)
        for baseline, name in [(257, "BR"), (258, None), (514, "FD"), (771, "LA")]:
            flux = 50 * rng.standard_normal((time_s.size, 2, 16, 4, 2))
            for product in (0, 1) if name else ():
                power = 1 + 0.05 * sky(name, time_s, freq_mhz.ravel(), pulses, rng)
                flux[..., product, 0] = (power * weight[:, None]).reshape(-1, 2, 16)
            rows += zip(
                time_s, [baseline] * time_s.size, [source] * time_s.size, weight, flux, strict=True
            )
    time_s, baseline, source, weight, flux = map(
        np.array, zip(*sorted(rows, key=lambda r: r[0]), strict=True)
    )

    def table(name, columns, **keys):
        unit = fits.BinTableHDU.from_columns(
            [fits.Column(n, f, array=np.array(a)) for n, f, a in columns], name=name
        )
        unit.header.update(keys)
        return unit

    same = np.ones(time_s.size)
    units = [
        table(
            "ARRAY_GEOMETRY",
            [("ANNAME", "8A", names), ("NOSTA", "J", [1, 2, 3])],
            RDATE="2017-09-04",
            TIMSYS="UTC",
        ),
        table(
            "SOURCE",
            [
                ("SOURCE_ID", "J", [1, 2]),
                ("SOURCE", "16A", ["TARGET", "CAL"]),
                ("RAEPO", "D", [10, 20]),
                ("DECEPO", "D", [5, 6]),
            ],
        ),
        table(
            "FREQUENCY",
            [
                ("FREQID", "J", [1]),
                ("BANDFREQ", "2D", [origins_hz - 1400e6]),
                ("CH_WIDTH", "2E", [width_hz]),
                ("SIDEBAND", "2J", [sideband]),
            ],
        ),
        table(
            "UV_DATA",
            [
                ("DATE", "D", same * (MJD + 2400000.5)),
                ("TIME", "D", (3600 + time_s) / 86400),
                ("BASELINE", "J", baseline),
                ("SOURCE_ID", "J", source),
                ("FREQID", "J", same),
                ("INTTIM", "E", same * sample_s),
                ("WEIGHT", "8E", np.outer(weight, np.ones(8))),
                ("FLUX", "256E", flux.reshape(time_s.size, -1)),
            ],
            NO_STKD=4,
            STK_1=-1,
            NO_BAND=2,
            NO_CHAN=16,
            REF_FREQ=1400e6,
            REF_PIXL=1.0,
            MAXIS1=2,
            CTYPE1="COMPLEX",
            CTYPE2="STOKES",
            CTYPE3="FREQ",
            WEIGHTYP="CORRELAT",
        ),
    ]
    if flags:
        forms = {
            "SOURCE_ID": "J",
            "FREQID": "J",
            "ANTS": "2J",
            "TIMERANG": "2E",
            "BANDS": "2J",
            "CHANS": "2J",
            "PFLAGS": "4J",
        }
        units.append(
            table(
                "FLAG",
                [(name, form, [flag[name] for flag in flags]) for name, form in forms.items()],
            )
        )
    cards = [
        ("SIMPLE", True),
        ("BITPIX", 8),
        ("NAXIS", 0),
        ("EXTEND", True),
        ("GROUPS", True),
        ("GCOUNT", 0),
        ("PCOUNT", 0),
    ]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(path)
    path.write_bytes(fits.Header(cards).tostring().encode() + path.read_bytes()[2880:])
    return path
