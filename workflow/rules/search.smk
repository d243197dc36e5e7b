# The blind search.

from pulsequorum.config.schema import DM_GRID, SEARCH


rule inject:
    """Measure completeness with pulses injected into a copy of one scan."""
    input:
        spectra=spectra,
        training=if_pulsar("training.json"),
    output:
        "results/{name}/scans/{scan}/injections.parquet",
    log:
        "logs/{name}/{scan}/inject.log",
    conda:
        ENVIRONMENT
    threads: INJECTING.threads
    resources:
        **INJECTING.resources,
    params:
        **stage("inject", *SEARCH, "injection", "candidates.false_alarms_per_hour"),
        training=optional("--training", "training"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        command(
            "--spectra {input.spectra:q} {params.training} {input.training:q} "
            "--output {output:q} {params.sefds} --threads {threads}"
        )


rule search:
    """Search one scan over time, DM and width, with time slides."""
    input:
        spectra=spectra,
        training=if_pulsar("training.json"),
        injections=["results/{name}/scans/{scan}/injections.parquet"] * PLAN.search_fits_injections,
    output:
        "results/{name}/scans/{scan}/events.parquet",
    log:
        "logs/{name}/{scan}/search.log",
    conda:
        ENVIRONMENT
    threads: SEARCHING.threads
    resources:
        **SEARCHING.resources,
    params:
        **stage("search", *SEARCH),
        training=optional("--training", "training"),
        injections=optional("--injections", "injections"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        command(
            "--spectra {input.spectra:q} {params.training} {input.training:q} "
            "{params.injections} {input.injections:q} --output {output:q} {params.sefds} "
            "--threads {threads}"
        )


rule candidates:
    """Rank the events of all scans that pass the threshold."""
    input:
        events=each_scan("events.parquet"),
        labels=if_pulsar("labels.parquet"),
    output:
        "results/{name}/candidates.parquet",
    log:
        "logs/{name}/candidates.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **GATHERING.resources,
    params:
        **stage("candidates", "candidates"),
        labels=optional("--labels", "labels"),
    shell:
        command("--events {input.events:q} {params.labels} {input.labels:q} --output {output:q}")


rule completeness:
    """Gather the injections of all scans."""
    input:
        injections=each_scan("injections.parquet"),
    output:
        "results/{name}/completeness.parquet",
    log:
        "logs/{name}/completeness.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **GATHERING.resources,
    params:
        **stage("completeness"),
    shell:
        command("--injections {input.injections:q} --output {output:q}")


rule dm_grid:
    """Write every trial DM of every station of one scan. The search does not need this."""
    input:
        spectra=spectra,
    output:
        directory("results/{name}/scans/{scan}/dm_grid"),
    log:
        "logs/{name}/{scan}/dm_grid.log",
    conda:
        ENVIRONMENT
    threads: SEARCHING.threads
    resources:
        **SEARCHING.resources,
    params:
        **stage("dedisperse", *DM_GRID),
    shell:
        command("--spectra {input.spectra:q} --output {output:q} --threads {threads}")
