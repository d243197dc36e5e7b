"""What a fringe test found wrong, in words, with the lines of config that put the search right."""

import json
from collections.abc import Iterator, Mapping

from pulsequorum.followup.fringes.calibration.calibrate import FringeTest
from pulsequorum.followup.fringes.calibration.lags import REACH_S
from pulsequorum.followup.fringes.calibration.sight import Calibrator
from pulsequorum.followup.fringes.calibration.solution import StationSolution, config_row, label

_SEARCH_CLOCK_S = 1e-4  # a smaller error does not show in the search's shortest sample


def faults(test: FringeTest, calibrator: Calibrator) -> Iterator[str]:
    """Notes that name no scan, so that those of many scans can be told once."""
    source = calibrator.source
    if test.refusal:
        yield (
            f"{source} has fringes, but is not used as a calibrator: {test.refusal}; if its "
            "position is known, name it under calibrators"
        )
    elif not test.calibration and calibrator.is_named:
        yield (
            f"the calibrator {source} has no fringes within {1e3 * REACH_S:.0f} ms on any "
            "baseline; check its position, the bands and the clocks"
        )
    if not test.calibration:
        return
    for name in test.stations:
        if own := test.calibration.stations.get(name):
            yield from (f"{name}: {text}" for text in _wiring(name, own))
            if dead := [label(b) for i, b in enumerate(own.bands) if i not in own.responses]:
                yield f"{name}: no fringes on {source} in the band(s) {', '.join(dead)}"
        else:
            yield (
                f"{name}: no fringes on {source}; it may be too weak, off source, or have a "
                f"clock that is over {1e3 * REACH_S:.0f} ms out"
            )


def clock_advice(
    corrections_s: Mapping[str, float], given_ms: Mapping[str, float]
) -> tuple[dict[str, float], list[str]]:
    """The `clock_offsets_ms` to search with, and a note if the given ones cost sensitivity."""
    wrong = {name: 1e3 * s for name, s in corrections_s.items() if abs(s) > _SEARCH_CLOCK_S}
    errors = ", ".join(f"{name} by {ms:+.3f} ms" for name, ms in wrong.items())
    offsets = dict(given_ms) | {n: round(given_ms.get(n, 0) + ms, 6) for n, ms in wrong.items()}
    note = (
        f"the calibrator shows wrong clocks: {errors}. Fringes allow for that, but the search does "
        f"not, and may miss short bursts; to mend it, set clock_offsets_ms: {json.dumps(offsets)}"
    )
    return offsets, [note] * bool(wrong)


def _wiring(name: str, own: StationSolution) -> Iterator[str]:
    kinds: dict[str, list[str]] = {}
    for number, (listed, band) in enumerate(zip(own.listed, own.bands, strict=True)):
        edge, width, side, feed = listed.split(" ")
        if abs(float(edge) - float(width) * (side[0] == "L") - band.low_mhz) > 1e-6:
            kind = "frequency"
        else:
            kind = "sideband" if (side[0] == "L") != band.is_lower else "polarisation"
        if kind != "polarisation" or feed != band.polarisation:
            kinds.setdefault(kind, []).append(str(number))
    if swapped := kinds.pop("polarisation", None):
        where = f" in band(s) {', '.join(swapped)}" * (len(swapped) < len(own.bands))
        yield f"its polarisations are swapped{where} against the other stations; fringes mend that"
    if kinds:
        wrong = " and ".join(
            f"band(s) {', '.join(numbers)} have another {kind}" for kind, numbers in kinds.items()
        )
        rows = json.dumps({name: [config_row(band) for band in own.bands]})
        yield (
            f"{wrong} than is listed, counting from 0 in the order of the frames. Fringes mend "
            f"that, but the search does not, and may miss bursts; to mend it, set bands: {rows}"
        )
