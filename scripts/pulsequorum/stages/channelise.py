"""Turn one piece of a station's raw voltages into spectra."""

from pathlib import Path

from pulsequorum.errors import InputError
from pulsequorum.formats import voltage_spectra
from pulsequorum.products.files import atomic, provenance
from pulsequorum.products.index import stored_scan
from pulsequorum.products.voltages import read_survey
from pulsequorum.voltages.channelise import Channeliser
from pulsequorum.voltages.stream import Stream


def run(survey: Path, piece: str, output: Path) -> list[str]:
    """Write the spectra of `piece`, with a count of its frames."""
    stored = read_survey(survey)
    if piece not in stored["pieces"]:
        remedy = f"use a name under its pieces, such as {next(iter(stored['pieces']))}"
        raise InputError(survey, f"it has no piece {piece}", remedy)
    own = stored["pieces"][piece]
    stream = Stream.of(stored["streams"][own["scan"]][own["station"]])
    channeliser = Channeliser(stream, stored_scan(stored["scans"][own["scan"]]), own)
    record = provenance("voltage spectra", stored["settings"]) | own
    record |= {"unit": "squared sampler levels", "counts": channeliser.counts}
    with atomic(output) as partial:
        voltage_spectra.write(partial, own["stop"] - own["first"], channeliser.slabs(), record)
    return []
