# The blind search.

from pulsequorum.config.schema import DM_GRID, SEARCH


rule inject:
    """Measure completeness with pulses injected into a copy of one scan."""
    input:
        spectra=spectra,
        training=if_pulsar("training.json"),
        code=source_files("inject"),
    output:
        "results/{name}/scans/{scan}/injections.parquet",
    log:
        "logs/{name}/{scan}/inject.log",
    conda:
        ENVIRONMENT
    threads: INJECTING.threads
    resources:
        mem_mb=INJECTING.mem_mb,
        runtime=INJECTING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags(*SEARCH, "injection", "candidates.false_alarms_per_hour"),
        training=optional("--training", "training"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        "{params.python:q} {input.code[0]:q} --spectra {input.spectra:q} "
        "{params.training} {input.training:q} --output {output:q} {params.flags} "
        "{params.sefds} --threads {threads} 2>&1 | tee {log:q} >&2"


rule search:
    """Search one scan over time, DM and width, with time slides."""
    input:
        spectra=spectra,
        training=if_pulsar("training.json"),
        injections=["results/{name}/scans/{scan}/injections.parquet"] * PLAN.search_fits_injections,
        code=source_files("search"),
    output:
        "results/{name}/scans/{scan}/events.parquet",
    log:
        "logs/{name}/{scan}/search.log",
    conda:
        ENVIRONMENT
    threads: SEARCHING.threads
    resources:
        mem_mb=SEARCHING.mem_mb,
        runtime=SEARCHING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags(*SEARCH),
        training=optional("--training", "training"),
        injections=optional("--injections", "injections"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        "{params.python:q} {input.code[0]:q} --spectra {input.spectra:q} "
        "{params.training} {input.training:q} {params.injections} {input.injections:q} "
        "--output {output:q} {params.flags} {params.sefds} "
        "--threads {threads} 2>&1 | tee {log:q} >&2"


rule candidates:
    """Rank the events of all scans that pass the threshold."""
    input:
        events=each_scan("events.parquet"),
        labels=if_pulsar("labels.parquet"),
        code=source_files("candidates"),
    output:
        "results/{name}/candidates.parquet",
    log:
        "logs/{name}/candidates.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=GATHERING.mem_mb,
        runtime=GATHERING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags("candidates"),
        labels=optional("--labels", "labels"),
    shell:
        "{params.python:q} {input.code[0]:q} --events {input.events:q} "
        "{params.labels} {input.labels:q} --output {output:q} {params.flags} "
        "2>&1 | tee {log:q} >&2"


rule completeness:
    """Gather the injections of all scans."""
    input:
        injections=each_scan("injections.parquet"),
        code=source_files("completeness"),
    output:
        "results/{name}/completeness.parquet",
    log:
        "logs/{name}/completeness.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=GATHERING.mem_mb,
        runtime=GATHERING.runtime,
    params:
        python=PYTHON,
    shell:
        "{params.python:q} {input.code[0]:q} --injections {input.injections:q} "
        "--output {output:q} 2>&1 | tee {log:q} >&2"


rule export:
    """Write the candidates for PRESTO and Heimdall, and their voltage windows."""
    input:
        candidates="results/{name}/candidates.parquet",
        code=source_files("export"),
    output:
        directory("results/{name}/exports"),
    log:
        "logs/{name}/export.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=GATHERING.mem_mb,
        runtime=GATHERING.runtime,
    params:
        python=PYTHON,
    shell:
        "{params.python:q} {input.code[0]:q} --candidates {input.candidates:q} "
        "--output {output:q} 2>&1 | tee {log:q} >&2"


rule dm_grid:
    """Write every trial DM of every station of one scan. The search does not need this."""
    input:
        spectra=spectra,
        code=source_files("dedisperse"),
    output:
        directory("results/{name}/scans/{scan}/dm_grid"),
    log:
        "logs/{name}/{scan}/dm_grid.log",
    conda:
        ENVIRONMENT
    threads: SEARCHING.threads
    resources:
        mem_mb=SEARCHING.mem_mb,
        runtime=SEARCHING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags(*DM_GRID),
    shell:
        "{params.python:q} {input.code[0]:q} --spectra {input.spectra:q} --output {output:q} "
        "{params.flags} --threads {threads} 2>&1 | tee {log:q} >&2"
