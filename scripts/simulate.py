"""Simulate one scan of the stand-in for the 2010 VLBA observation of B0329+54.

The output folder gets a DiFX dump, its job files, the pulsar's .par and truth.parquet.
"""

from pulsequorum import stage
from pulsequorum.parallel import ordered_map, progress
from pulsequorum.products.files import atomic_folder
from pulsequorum.products.tables import write_table
from pulsequorum.simulate import array, events, job_files
from pulsequorum.simulate.dump import Dump


def main() -> None:
    parser = stage.StageParser(__doc__, "simulate", "random", threads=True)
    parser.add_argument("--number", type=int, default=0, help="of the scan, from 0 (default 0)")
    arguments, settings = parser.parse()
    job = array.Job(abs(arguments.number), settings)
    truth, delays_us = events.truth(job), job_files.delay_polynomials_us(job)
    texts = job_files.job_files(job, delays_us) | {".par": array.PAR}
    with atomic_folder(arguments.output) as folder:
        for suffix, text in texts.items():
            (folder / f"{job.name}{suffix}").write_text(text)
        gains = dict(zip(job.stations, events.sensitivities(job).tolist(), strict=True))
        write_table(folder / "truth.parquet", truth, "truth", settings, sensitivities=gains)
        seconds = progress(range(job.duration_s), f"simulating {job.name}")
        with (folder / f"{job.name}.sta").open("wb") as file:
            file.writelines(
                ordered_map(Dump(job, truth, delays_us).second, seconds, arguments.threads)
            )


if __name__ == "__main__":
    stage.run(main)
