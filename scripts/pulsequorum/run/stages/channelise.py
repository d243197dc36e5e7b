"""Turn one piece of a station's raw voltages into spectra."""

from pathlib import Path

from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.formats.voltage import spectra as voltage_spectra
from pulsequorum.prepare.voltages.channelise import Channeliser
from pulsequorum.prepare.voltages.pulses import PulseFinder
from pulsequorum.prepare.voltages.resolution import highest_dm
from pulsequorum.prepare.voltages.stream import Stream
from pulsequorum.prepare.voltages.survey_file import read_survey
from pulsequorum.products.files import atomic, provenance
from pulsequorum.products.index import stored_scan


def run(survey: Path, piece: str, output: Path) -> list[str]:
    """Write the spectra of `piece`, with a count of its frames and its bright swept pulses."""
    stored = read_survey(survey)
    if piece not in stored["pieces"]:
        remedy = f"use a name under its pieces, such as {next(iter(stored['pieces']))}"
        raise InputError(survey, f"it has no piece {piece}", remedy)
    own = stored["pieces"][piece]
    stream = Stream.of(stored["streams"][own["scan"]][own["station"]])
    scan = stored_scan(stored["scans"][own["scan"]])
    channeliser = Channeliser(stream, scan, own)
    bands = [band for band in scan.bands if band.station == stream.station]
    dm = highest_dm(Config.of(stored["settings"]))
    finder = PulseFinder(bands, scan.resolution_s, dm, own["first"])
    record = provenance("voltage spectra", stored["settings"]) | own
    record |= {
        "unit": "squared sampler levels",
        "counts": channeliser.counts,
        "pulses": finder.pulses,
    }
    with atomic(output) as partial:
        slabs = finder.watch(channeliser.slabs())
        voltage_spectra.write(partial, own["stop"] - own["first"], slabs, record)
    return []
