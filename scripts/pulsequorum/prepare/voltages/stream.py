"""One station's voltages: its frames matched to its bands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pulsequorum.errors import InputError
from pulsequorum.formats.voltage import mark5b
from pulsequorum.formats.voltage.frames import Baseband, Layout
from pulsequorum.formats.voltage.vex_setup import Setup
from pulsequorum.prepare.voltages.recording import NUMBER_BITS, Extent, Recording
from pulsequorum.prepare.voltages.threads import Misfit, arrange

MAX_BANDS = 1024
DISORDER_S = 0.25  # how far from its place a frame is looked for; networks reorder by milliseconds
_SEEN_SHARE = 0.8  # of a second's frame numbers, at least, where seconds were seen to end
_SIDEBANDS = ("U", "L", "UC", "LC")


@dataclass(frozen=True, kw_only=True)
class Stream:
    """Bands run through the channels of the first of `threads`, then the next.

    Frames, samples and seconds count from the start of day `mjd`, on the station's clock.
    """

    station: str
    layout: Layout
    threads: list[int]
    bands: list[Baseband]
    frame_rate: int  # frames of one thread in a second
    mjd: int
    files: dict[str, list[Extent]]
    first_frame: int = 0
    stop_frame: int = 0

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self:
        """The stream that `dataclasses.asdict` and JSON made `stored` of."""
        typed = {
            "layout": Layout.of(stored["layout"]),
            "bands": [Baseband.of(band) for band in stored["bands"]],
            "files": {path: [Extent(*e) for e in own] for path, own in stored["files"].items()},
        }
        return cls(**{**stored, **typed})

    @property
    def rate_hz(self) -> int:
        """The samples of one band in a second."""
        return self.frame_rate * self.layout.frame_samples

    def frames(self, extent: Extent) -> tuple[int, int]:
        """The first frame of an extent, and the one after its last."""
        first, last = (
            (second - 86400 * self.mjd) * self.frame_rate + min(number, self.frame_rate - 1)
            for second, number in (divmod(s, 2**NUMBER_BITS) for s in (extent.first, extent.last))
        )
        return first, last + 1

    def between(self, first: int, stop: int) -> Self:
        """The stream from frame `first` to before `stop`, with the extents that may hold those."""
        slack = round(DISORDER_S * self.frame_rate)

        def is_near(extent: Extent) -> bool:
            low, high = self.frames(extent)
            margin = 0 if extent.is_exact else slack
            return low - margin < stop and high + margin > first

        files = {path: list(filter(is_near, extents)) for path, extents in self.files.items()}
        files = {path: extents for path, extents in files.items() if extents}
        return replace(self, files=files, first_frame=first, stop_frame=stop)

    def on_day(self, mjd: int) -> Self:
        """The same stream, counting from the start of another day."""
        shift = 86400 * (self.mjd - mjd) * self.frame_rate
        first, stop = self.first_frame + shift, self.stop_frame + shift
        return replace(self, mjd=mjd, first_frame=first, stop_frame=stop)


def configured_setup(station: str, rows: Sequence[Sequence[float | str]]) -> Setup:
    """The bands of one station under `bands` in the config."""
    bands = []
    for edge, width, sideband, *feed in rows:
        side = str(sideband).strip().upper().replace("SB", "")
        if isinstance(edge, str) or isinstance(width, str) or side not in _SIDEBANDS:
            cause = f"{[edge, width, sideband, *feed]} is not a band"
            remedy = "give [edge in MHz, width in MHz, U or L, polarisation]"
            raise InputError(f"bands of {station}", cause, remedy)
        band = Baseband(
            edge_mhz=edge,
            width_mhz=width,
            is_lower=side[0] == "L",
            polarisation="".join(map(str, feed)).strip().upper()[:1],
            is_centred=side.endswith("C"),
        )
        bands.append(band)
    return Setup(bands=bands)


def fit_stream(
    station: str,
    recordings: Sequence[Recording],
    setup: Setup,
    mjd: int,
    origin: str,
    notes: list[str] | None = None,
) -> Stream:
    """Match frames to the bands that `origin` gives, or say why not. Doubts go to `notes`."""
    lead, n_bands = recordings[0], len(setup.bands)

    def misfit(fact: str) -> InputError:
        remedy = f"check that it belongs to these data, or give the bands of {station} under bands"
        return InputError(lead.path, f"{origin} does not fit: {fact}", remedy)

    for other in recordings:
        if other.layout != lead.layout:
            cause = f"its frames differ in size or kind from those of {lead.path}, in the same scan"
            raise InputError(other.path, cause, "give one of them")
    width_mhz = setup.bands[0].width_mhz
    if any(band.width_mhz != width_mhz for band in setup.bands) or n_bands > MAX_BANDS:
        raise misfit(f"the bands of {station} differ in width, or are more than {MAX_BANDS}")
    if not all(1e-3 <= width_mhz <= 1e4 and 1 <= band.low_mhz < 1e6 for band in setup.bands):
        raise misfit(f"a band of {station} has an impossible frequency or width")
    if any(band.is_centred for band in setup.bands) and not lead.layout.is_complex:
        raise misfit("only complex samples can be centred (UC, LC, VDIFD), and these are real")

    layouts = [lead.layout]
    if lead.layout.format == mark5b.NAME:
        options = [replace(lead.layout, n_channels=n_bands, bits=b) for b in (2, 1)]
        options.sort(key=lambda shape: shape.bits != setup.bits)
        if not (layouts := [shape for shape in options if 32 % (n_bands * shape.bits) == 0]):
            raise misfit(f"it gives {station} {n_bands} bands, which Mark5B cannot hold")
        layouts = layouts[:1] if setup.bits else layouts
    try:
        arranged = arrange(recordings, setup, layouts[0].n_channels)
    except Misfit as error:
        raise misfit(f"for {station}, {error}") from None
    if notes is not None:
        notes += [f"{station}: {note}" for note in arranged.notes]

    nyquist_hz = 1e6 * width_mhz * (1 if lead.layout.is_complex else 2)
    is_oversampled = setup.rate_hz > nyquist_hz and not lead.layout.is_complex
    rates_hz = [setup.rate_hz] * is_oversampled + [nyquist_hz]
    seen = 1 + max(recording.top_number for recording in recordings)
    has_rolled = any(recording.rollovers for recording in recordings)
    for layout, rate_hz in ((layout, rate_hz) for layout in layouts for rate_hz in rates_hz):
        wanted = rate_hz / layout.frame_samples
        is_whole = abs(wanted - round(wanted)) < 1e-6 and wanted < 2**NUMBER_BITS
        if is_whole and has_rolled * _SEEN_SHARE * wanted <= seen <= round(wanted):
            return Stream(
                station=station,
                layout=layout,
                threads=arranged.threads,
                bands=_with_feeds(setup.bands),
                frame_rate=round(wanted),
                mjd=mjd,
                files=arranged.files,
            )
    wanted = rates_hz[0] / layouts[0].frame_samples
    raise misfit(
        f"{n_bands} bands of {width_mhz:g} MHz make {wanted:g} frames a second, "
        f"and the file has {'' if has_rolled else 'at least '}{seen}"
    )


def _with_feeds(bands: Sequence[Baseband]) -> list[Baseband]:
    """Bands of unknown polarisation are A, and B where the same frequencies come again."""
    named = []
    for i, band in enumerate(bands):
        earlier = sum(other == band for other in bands[:i])
        named.append(replace(band, polarisation=band.polarisation or "AB"[earlier % 2]))
    return named
