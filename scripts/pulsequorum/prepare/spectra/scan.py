"""Read one scan into its folder of station files."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pulsequorum.astro import sites
from pulsequorum.base.notes import fact
from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.errors import InputError
from pulsequorum.formats.difx import dump as difx_dump
from pulsequorum.formats.model import Scan
from pulsequorum.prepare.scans import stations
from pulsequorum.prepare.spectra import quantisation
from pulsequorum.prepare.spectra.cleaner import Masks
from pulsequorum.prepare.spectra.losses import OVERLAPPING
from pulsequorum.prepare.spectra.quality import summarise
from pulsequorum.prepare.spectra.reading import Reading
from pulsequorum.products import hdf5

_LATE_FRACTION = 0.02  # of the scan; geometric delays alone shift a station by less
_NOTED_SHARE = 0.1  # of a station's data: losing it costs 5% of S/N
_LOSSES = {
    "archive_flags": "flagged in the archive",
    "kurtosis": "flagged by kurtosis",
    "dead": "in dead channels",
    "tone": "in channels with a tone",
    "noisy": "in noisy channels",
    "dropouts": "filler or dropouts",
}


def read_scan(
    scan: Scan,
    output: Path,
    settings: AnyConfig,
    threads: int = 1,
    mask_mhz: Masks | None = None,
    parts: Sequence[Path] = (),
) -> list[str]:
    """Write the spectra of `scan`, and return what the user should be told about them.

    With the folders of all `parts`, the spectra are joined from those and not read again.
    """
    reading = Reading(scan, Config.of(settings), mask_mhz or {})
    whole, timeline = reading.whole, reading.whole.timeline
    with hdf5.write_folder(output, hdf5.SPECTRA, reading.recorded) as folder:
        if parts:
            files, qualities = reading.joined(folder, parts)
        else:
            files, qualities = reading.read(folder, threads)
        records = []
        for station, file in files.items():
            record, columns = summarise(
                qualities[station], file.freq_mhz, timeline.sample_s, whole.calibration_hz[station]
            )
            sampling, by_row = quantisation.summarise(
                scan,
                station,
                whole.maps[station],
                [own.correction for own in qualities[station] if own.correction],
                2 * sum(own.is_compressed for own in qualities[station]) > len(qualities[station]),
            )
            record, columns = record | sampling, columns | by_row
            _count_overlap(record, stations.overlapped_s(scan, station) / timeline.duration_s)
            who, is_told = f"{scan.name}: {station}", station in scan.normalised_stations
            record["notes"] = _notes(who, record, timeline.duration_s, is_told)
            record["is_normalised"] |= is_told
            site = sites.identify(station, scan.positions_m.get(station))
            known = {"quality": record, "site": site.code if site else ""}
            hdf5.annotate(file.file, known | _coherent_dm(scan, station), columns)
            records.append(record)
        _check_job(scan, records)
    return [note for record in records for note in record["notes"]]


def _coherent_dm(scan: Scan, station: str) -> dict[str, float]:
    """The attribute for a station whose files say that they were dedispersed within channels."""
    files = (r["file"] for r in scan.location.get("recordings", []) if r["station"] == station)
    dm = max((file.get("coherent_dm", 0) for file in files), default=0)
    return {"coherent_dm": dm} if dm else {}


def _count_overlap(record: dict[str, Any], excess: float) -> None:
    """Add to a station's shares the data whose times other data have, as a share of the scan."""
    shares = record["shares"] | {OVERLAPPING: excess}
    record["shares"] = {cause: share / (1 + excess) for cause, share in shares.items()}


def _notes(who: str, record: dict[str, Any], duration_s: float, is_told: bool) -> list[str]:
    """`is_told` if the archive's own notes say that the station is normalised."""
    if record["first_s"] is None:
        return [f"{who} has no usable data, and is left out"]
    notes: list[str] = []
    if record["first_s"] > _LATE_FRACTION * duration_s:
        notes.append(fact(f"{who} starts late, {record['first_s']:.2f} s into the scan"))
    if record["last_s"] < (1 - _LATE_FRACTION) * duration_s:
        early_s = duration_s - record["last_s"]
        notes.append(fact(f"{who} stops early, {early_s:.2f} s before the end"))
    shares = record["shares"]
    outside = 1 - (record["last_s"] - record["first_s"]) / duration_s
    lost = {words: shares[cause] for cause, words in _LOSSES.items()}
    lost["absent from its files"] = shares["absent"] - outside
    if sum(lost.values()) > _NOTED_SHARE:
        causes = ", ".join(f"{share:.0%} {words}" for words, share in lost.items() if share >= 0.01)
        notes.append(f"{who} loses {sum(lost.values()):.0%} of its data: {causes}")
    if record["is_normalised"] and not is_told:
        notes.append(
            f"{who} has each spectrum normalised by its own mean, which removes most of a "
            "broadband pulse of low DM; completeness shows the loss"
        )
    if record["calibration_error_ms"]:
        notes.append(
            f"{who} switches its calibration {record['calibration_error_ms']:.1f} ms away from "
            "where its delay puts it; check its clock, and that the job files belong to the data"
        )
    return notes


def _check_job(scan: Scan, records: list[dict[str, Any]]) -> None:
    """A dump of a smaller job fits a larger job's tables, but not its stations and delays."""
    mismatched = sum(bool(record["calibration_error_ms"]) for record in records)
    if (
        scan.format == difx_dump.NAME
        and scan.silent_stations
        and mismatched > max(1, len(records) / 2)
    ):
        cause = (
            "it lacks stations of the job, and the others do not have the job's delays, "
            "so it seems to come from another job"
        )
        raise InputError(scan.files[0], cause, "put its own .input, .calc and .im beside it")
