"""Simulate one scan of the stand-in for the 2010 VLBA observation of B0329+54."""

from pathlib import Path

from pulsequorum.base.parallel import ordered_map, progress
from pulsequorum.config.settings import Config
from pulsequorum.products.files import atomic_folder
from pulsequorum.products.tables import write_table
from pulsequorum.simulate import array, events, job_files
from pulsequorum.simulate.dump import Dump

SECTIONS = ("simulate", "random")


def run(number: int, output: Path, config: Config, threads: int = 1) -> list[str]:
    """Write a DiFX dump, its job files, the pulsar's .par and truth.parquet into `output`."""
    job = array.Job(number, config)
    truth, delays_us = events.truth(job), job_files.delay_polynomials_us(job)
    texts = job_files.job_files(job, delays_us) | {".par": array.PAR}
    with atomic_folder(output) as folder:
        for suffix, text in texts.items():
            (folder / f"{job.name}{suffix}").write_text(text)
        gains = dict(zip(job.stations, events.sensitivities(job).tolist(), strict=True))
        settings = config.part(*SECTIONS)
        write_table(folder / "truth.parquet", truth, "truth", settings, sensitivities=gains)
        seconds = progress(range(job.duration_s), f"simulating {job.name}")
        with (folder / f"{job.name}.sta").open("wb") as file:
            file.writelines(ordered_map(Dump(job, truth, delays_us).second, seconds, threads))
    return []
