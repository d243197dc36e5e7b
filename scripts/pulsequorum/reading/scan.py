"""Read one scan into its folder of station files."""

from collections import defaultdict
from pathlib import Path
from typing import Any

from pulsequorum.config.settings import AnyConfig, Config
from pulsequorum.errors import InputError
from pulsequorum.formats import difx_dump
from pulsequorum.formats.model import Scan
from pulsequorum.parallel import ordered_map, progress
from pulsequorum.products import hdf5
from pulsequorum.reading.cleaner import Cleaner
from pulsequorum.reading.quality import summarise

_LATE_FRACTION = 0.02  # of the scan; geometric delays alone shift a station by less


def read_scan(scan: Scan, output: Path, settings: AnyConfig, threads: int = 1) -> list[str]:
    """Write the spectra of `scan`, and return what the user should be told about them."""
    cleaner = Cleaner(scan, settings)
    timeline = cleaner.timeline
    with hdf5.write_folder(output, hdf5.SPECTRA, Config.of(settings).part("read")) as folder:
        files = {
            station: folder.create(
                station,
                timeline,
                freq_mhz=layout.freq_mhz,
                weight=layout.weight,
                channel_width_mhz=layout.width_mhz,
                n_polarisations=layout.n_polarisations,
            )
            for station, layout in cleaner.maps.items()
        }
        qualities = defaultdict(list)
        cleaned = ordered_map(
            cleaner.clean, progress(cleaner.spans, f"reading {scan.name}"), threads
        )
        for (start, _), stations in zip(cleaner.spans, cleaned, strict=True):
            for station, (spectra, quality) in stations.items():
                files[station].write(start, spectra)
                qualities[station].append(quality)
        records = {}
        for station, file in files.items():
            record, columns = summarise(
                qualities[station],
                file.freq_mhz,
                timeline.sample_s,
                cleaner.calibration_hz[station],
            )
            record["notes"] = _notes(f"{scan.name}: {station}", record, timeline.duration_s)
            hdf5.annotate(file.file, {"quality": record}, columns)
            records[station] = record
        _check_job(scan, list(records.values()))
    return [note for record in records.values() for note in record["notes"]]


def _notes(who: str, record: dict[str, Any], duration_s: float) -> list[str]:
    if record["first_s"] is None:
        return [f"{who} has no usable data, and is left out"]
    notes = []
    if record["first_s"] > _LATE_FRACTION * duration_s:
        notes.append(f"{who} starts late, {record['first_s']:.2f} s into the scan")
    if record["last_s"] < (1 - _LATE_FRACTION) * duration_s:
        notes.append(f"{who} stops early, {duration_s - record['last_s']:.2f} s before the end")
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
