# The blind search.

from pulsequorum.config.schema import DM_GRID, SEARCH

# The paper's search judges its injections as it makes them; the other leaves that to completeness.
JUDGING = ["candidates.false_alarms_per_hour"] * PLAN.settings.search.is_papers


rule inject:
    """Measure completeness with bursts injected into a copy of one scan."""
    input:
        spectra=spectra,
        index="results/{name}/index.json",
        archive=lambda wildcards: PLAN.archive(wildcards.name),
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
        **stage("inject", *SEARCH, "injection", *JUDGING),
        training=optional("--training", "training"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        scan_command(
            "--spectra {input.spectra:q} {params.training} {input.training:q} "
            "--index {input.index:q} --output {output:q} {params.sefds} --threads {threads}"
        )


rule search_part:
    """Search some segments of a long scan."""
    input:
        spectra=spectra,
        training=if_pulsar("training.json"),
    output:
        temp("results/{name}/scans/{scan}/parts/{part,[0-9]+}_of_{n_parts,[0-9]+}.parquet"),
    log:
        "logs/{name}/{scan}/search_{part}_of_{n_parts}.log",
    conda:
        ENVIRONMENT
    threads: SEARCHING_PART.threads
    resources:
        **SEARCHING_PART.resources,
    params:
        **stage("search", *SEARCH),
        training=optional("--training", "training"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        scan_command(
            "--spectra {input.spectra:q} {params.training} {input.training:q} --output {output:q} "
            "--part {wildcards.part} {wildcards.n_parts} {params.sefds} --threads {threads}"
        )


rule search:
    """Search one scan, or gather its parts."""
    input:
        parts=search_parts,
        spectra=spectra,
        training=if_pulsar("training.json"),
        injections=["results/{name}/scans/{scan}/injections.parquet"] * PLAN.search_fits_injections,
    output:
        events="results/{name}/scans/{scan}/events.parquet",
        cuts="results/{name}/scans/{scan}/cuts.parquet",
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
        parts=optional("--parts", "parts"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        scan_command(
            "--spectra {input.spectra:q} {params.training} {input.training:q} "
            "{params.injections} {input.injections:q} {params.parts} {input.parts:q} "
            "--output {output.events:q} --cuts {output.cuts:q} {params.sefds} "
            "--threads {threads}"
        )


rule waterfalls:
    """Cut the spectra around a scan's best events out, for measuring and review."""
    input:
        spectra=spectra,
        # The cuts tell of a new search. Cut-outs that the search itself made are older than this.
        events=ancient("results/{name}/scans/{scan}/events.parquet"),
        cuts="results/{name}/scans/{scan}/cuts.parquet",
    output:
        "results/{name}/scans/{scan}/cutouts.h5",
    log:
        "logs/{name}/{scan}/waterfalls.log",
    conda:
        ENVIRONMENT
    threads: CUTTING_EVENTS.threads
    resources:
        **CUTTING_EVENTS.resources,
    params:
        **stage("waterfalls", *SEARCH),
    shell:
        scan_command(
            "--spectra {input.spectra:q} --events {input.events:q} --cuts {input.cuts:q} "
            "--output {output:q} --threads {threads}"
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
        command(
            "--events {input.events:q} {params.labels} {input.labels:q} --output {output:q} "
            "--name={wildcards.name:q}"
        )


rule completeness:
    """Judge the injections of all scans as the candidates were judged."""
    input:
        injections=each_scan("injections.parquet"),
        candidates="results/{name}/candidates.parquet",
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
        command(
            "--injections {input.injections:q} --candidates {input.candidates:q} --output {output:q}"
        )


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
    threads: GRIDDING.threads
    resources:
        **GRIDDING.resources,
    params:
        **stage("dedisperse", *DM_GRID),
    shell:
        scan_command("--spectra {input.spectra:q} --output {output:q} --threads {threads}")
