"""The folder in which one job hands over the segments of a scan that it has read.

It has a file for each of its stations, with their spectra and the quality of each segment.
"""

import io
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from pulsequorum.prepare.spectra.quality import SpanQuality
from pulsequorum.prepare.spectra.quantisation import Correction, Figures
from pulsequorum.products.hdf5 import StationFile

PRODUCT = "spectra_part"


def write_quality(part: StationFile, start: int, quality: SpanQuality) -> None:
    """Of the segment that begins at sample `start` of the scan."""
    values: dict[str, Any] = vars(quality) | {"verdicts": list(quality.verdicts)}
    values["by_verdict"] = np.array(list(quality.verdicts.values()))
    if own := values.pop("correction"):
        values |= {"series": own.series, "efficiency": own.efficiency, "figures": own.figures}
    arrays = {key: values.pop(key) for key in list(values) if isinstance(values[key], np.ndarray)}
    save, blob = np.savez_compressed if "clipped" in arrays else np.savez, io.BytesIO()
    save(blob, others=json.dumps(values, default=np.generic.item), **arrays)
    part.file[f"segments/{start}"] = np.frombuffer(blob.getbuffer(), np.uint8)


def read_qualities(part: StationFile) -> Iterator[tuple[int, SpanQuality]]:
    """What `write_quality` was given, in order of time."""
    for start in sorted(map(int, part.file["segments"])):
        values = dict(np.load(io.BytesIO(part.file[f"segments/{start}"][:].tobytes())))
        values |= json.loads(values.pop("others").item())
        values["verdicts"] = dict(zip(values["verdicts"], values.pop("by_verdict"), strict=True))
        if "series" in values:
            figures = [Figures(*each) for each in values.pop("figures")]
            values["correction"] = Correction(
                values.pop("series"), values.pop("efficiency"), figures
            )
        yield start, SpanQuality(**values)
