# From the archive to clean spectra.


checkpoint index:
    """Find the scans of an observation, and where their records lie."""
    input:
        archive=lambda wildcards: PLAN.archive(wildcards.name),
        survey=if_survey,
        spectra=voltage_spectra,
    output:
        "results/{name}/index.json",
    log:
        "logs/{name}/index.log",
    conda:
        ENVIRONMENT
    threads: INDEXING.threads
    resources:
        **INDEXING.resources,
    params:
        **stage("index"),
        observation=lambda wildcards: PLAN.index_json(wildcards.name),
        survey=optional("--survey", "survey"),
    shell:
        with_observation("{params.survey} {input.survey:q} --output {output:q} --threads {threads}")


rule read_part:
    """Read some stations and times of a long scan."""
    input:
        index="results/{name}/index.json",
        archive=lambda wildcards: PLAN.archive(wildcards.name),
    output:
        temp(
            directory(
                "results/{name}/scans/{scan}/parts/spectra_{part,[0-9]+}_of_{n_parts,[0-9]+}"
            )
        ),
    log:
        "logs/{name}/{scan}/read_{part}_of_{n_parts}.log",
    conda:
        ENVIRONMENT
    threads: READING_PART.threads
    resources:
        **READING_PART.resources,
    params:
        **stage("read", "read"),
        masks=observation_flag("mask_mhz"),
    shell:
        scan_command(
            "--index {input.index:q} --scan={wildcards.scan:q} --output {output:q} "
            "--part {wildcards.part} {wildcards.n_parts} {params.masks} --threads {threads}"
        )


rule read:
    """Read one scan into an HDF5 file for each station, or join its parts."""
    input:
        parts=read_parts,
        index="results/{name}/index.json",
        archive=lambda wildcards: PLAN.archive(wildcards.name),
    output:
        directory("results/{name}/scans/{scan}/spectra"),
    log:
        "logs/{name}/{scan}/read.log",
    conda:
        ENVIRONMENT
    threads: READING.threads
    resources:
        **READING.resources,
    params:
        **stage("read", "read"),
        masks=observation_flag("mask_mhz"),
        parts=optional("--parts", "parts"),
    shell:
        scan_command(
            "--index {input.index:q} --scan={wildcards.scan:q} --output {output:q} "
            "{params.parts} {input.parts:q} {params.masks} --threads {threads}"
        )


# Spectra that outweigh their input are deleted once used (see storage.keep_spectra).
use rule read as read_temporary with:
    output:
        temp(directory("results/{name}/scans/{scan}/spectra.temporary")),


rule quality:
    """Gather the data quality of every scan and station."""
    input:
        spectra=all_spectra,
        events=each_scan("events.parquet"),
    output:
        "results/{name}/quality.parquet",
    log:
        "logs/{name}/quality.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **GATHERING.resources,
    params:
        **stage("quality"),
    shell:
        command("--spectra {input.spectra:q} --events {input.events:q} --output {output:q}")
