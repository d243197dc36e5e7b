# From the archive to clean spectra.


checkpoint index:
    """Find the scans of an observation, and where their records lie."""
    input:
        archive=lambda wildcards: PLAN.archive(wildcards.name),
        code=source_files("index"),
    output:
        "results/{name}/index.json",
    log:
        "logs/{name}/index.log",
    conda:
        ENVIRONMENT
    threads: INDEXING.threads
    resources:
        mem_mb=INDEXING.mem_mb,
        runtime=INDEXING.runtime,
    params:
        python=PYTHON,
        flags=lambda wildcards: PLAN.index_flags(wildcards.name),
    shell:
        "{params.python:q} {input.code[0]:q} --output {output:q} {params.flags} "
        "--threads {threads} 2>&1 | tee {log:q} >&2"


rule read:
    """Read one scan into an HDF5 file for each station."""
    input:
        index="results/{name}/index.json",
        archive=lambda wildcards: PLAN.archive(wildcards.name),
        code=source_files("read"),
    output:
        directory("results/{name}/scans/{scan}/spectra"),
    log:
        "logs/{name}/{scan}/read.log",
    conda:
        ENVIRONMENT
    threads: READING.threads
    resources:
        mem_mb=READING.mem_mb,
        runtime=READING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags("read"),
    shell:
        "{params.python:q} {input.code[0]:q} --index {input.index:q} --scan={wildcards.scan:q} "
        "--output {output:q} {params.flags} --threads {threads} 2>&1 | tee {log:q} >&2"


# Spectra that outweigh their input are deleted once used (see storage.keep_spectra).
use rule read as read_temporary with:
    output:
        temp(directory("results/{name}/scans/{scan}/spectra.temporary")),


rule quality:
    """Gather the data quality of every scan and station."""
    input:
        spectra=all_spectra,
        code=source_files("quality"),
    output:
        "results/{name}/quality.parquet",
    log:
        "logs/{name}/quality.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=GATHERING.mem_mb,
        runtime=GATHERING.runtime,
    params:
        python=PYTHON,
    shell:
        "{params.python:q} {input.code[0]:q} --spectra {input.spectra:q} --output {output:q} "
        "2>&1 | tee {log:q} >&2"
