"""An observation's `calibrators`, and the scans that they name."""

from collections.abc import Mapping, Sequence
from typing import Any

BURST_KEYS = ("mjd", "ref_freq_mhz", "dm", "width_ms")
Entries = Sequence[str | Mapping[str, Any]]


def in_scan(calibrators: Entries, name: str, scan: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The entries that apply to one scan of a survey, each as a mapping."""
    names, found = {name.upper(), scan["source"].upper()}, []
    for given in calibrators:
        entry = {"source": given} if isinstance(given, str) else given
        if "mjd" in entry:
            since_s = 86400 * (entry["mjd"] - scan["mjd"]) - scan["start_s"]
            found += [entry] if 0 <= since_s < scan["duration_s"] else []
        else:
            found += [entry] * (entry["source"].upper() in names)
    return found


def tested_scans(calibrators: Entries | None, survey: Mapping[str, Any]) -> list[str]:
    """The scans to look for fringes in. If no calibrators are given, any scan may be one."""
    return [
        name
        for name, scan in survey["scans"].items()
        if len(survey["streams"][name]) > 1
        and (calibrators is None or in_scan(calibrators, name, scan))
    ]
