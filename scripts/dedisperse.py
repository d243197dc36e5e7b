"""Dedisperse each station of one scan into HDF5.

With --par, at DM 0 and the pulsar's DM. With --dm, at the DMs given. Otherwise at the trial DMs
of the search, which --dm-min, --dm-max, --dm-tolerance and --dm-trials set.
"""

import numpy as np

from pulsequorum import stage
from pulsequorum.config.schema import DM_GRID
from pulsequorum.dsp.streams import SeriesStream
from pulsequorum.errors import InputError
from pulsequorum.formats.par import read_par
from pulsequorum.parallel import ordered_map, progress, spans
from pulsequorum.products import hdf5
from pulsequorum.search.trials import plan_dms

BLOCK_VALUES = 2**22


def main() -> None:
    parser = stage.StageParser(__doc__, *DM_GRID, threads=True)
    parser.path("--spectra", "a scan's folder from read.py")
    parser.path("--par", "a pulsar's ephemeris", required=False)
    parser.add_argument("--dm", type=float, nargs="+", help="DMs in pc/cm3; may be negative")
    arguments, settings = parser.parse()
    dms = [0.0, read_par(arguments.par).dm] if arguments.par else arguments.dm
    if dms and not all(abs(dm) <= 1e5 for dm in dms):
        raise InputError("command line", f"--dm is {dms}", "give DMs from -100000 to 100000")
    with hdf5.read_folder(arguments.spectra, hdf5.SPECTRA) as stations:
        if dms:
            dms, settings = np.unique(dms), {"dm": dms}
        else:
            dms, notes = plan_dms(stations, settings)
            stage.warn(notes)
        with hdf5.write_folder(arguments.output, hdf5.DEDISPERSED, settings) as folder:
            outputs = {station: folder.create_like(station, dms) for station in stations}

            def dedisperse(station: hdf5.StationFile) -> None:
                stream = SeriesStream(station, dms)
                block = max(4096, BLOCK_VALUES // max(dms.size, station.freq_mhz.size))
                for start, stop in spans(station.timeline.n_samples, block):
                    outputs[station].write(start, stream.dedispersed(start, stop))

            todo = progress(stations if dms.size else [], "dedispersing")
            list(ordered_map(dedisperse, todo, arguments.threads))


if __name__ == "__main__":
    stage.run(main)
