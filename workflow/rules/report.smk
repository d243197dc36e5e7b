# Figures and pages.

PULSAR_TABLES = ("labels", "scores", "responses", "roc", "auc", "sensitivity")
PULSAR_FILES = ["training.json", *(f"{table}.parquet" for table in PULSAR_TABLES)]
REPORTED_FILES = [
    "index.json",
    "quality.parquet",
    "candidates.parquet",
    "bursts.parquet",
    "completeness.parquet",
    "clocks.parquet",
    "plots/search",
    "plots/quality",
]
TEMPLATES = [path for path in sorted(PAGES.glob("*.html")) if path.stem not in ("index", "review")]


rule plot_pulsar:
    """Draw the equivalents of the paper's Figures 10 to 14."""
    input:
        series=each_scan("highpassed"),
        tables=if_pulsar(*PULSAR_FILES),
    output:
        directory("results/{name}/plots/pulsar"),
    log:
        "logs/{name}/plot_pulsar.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **GATHERING.resources,
    params:
        **stage("plot"),
        results=results_folder,
        simulated=SIMULATED,
    shell:
        command(
            "pulsar --results {params.results:q} --series {input.series:q} --output {output:q} "
            "{params.simulated}"
        )


rule plot_search:
    """Draw the overviews of the search, and its top candidates."""
    input:
        events=each_scan("events.parquet"),
        cutouts=each_scan("cutouts.h5"),
        tables=["results/{name}/candidates.parquet", "results/{name}/completeness.parquet"],
    output:
        directory("results/{name}/plots/search"),
    log:
        "logs/{name}/plot_search.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **GATHERING.resources,
    params:
        **stage("plot", "plots"),
        results=results_folder,
        simulated=SIMULATED,
    shell:
        command(
            "search --results {params.results:q} --events {input.events:q} "
            "--cutouts {input.cutouts:q} --output {output:q} {params.simulated}"
        )


rule plot_quality:
    """Draw the bandpass and the flagged channels of each station."""
    input:
        tables=["results/{name}/quality.parquet"],
    output:
        directory("results/{name}/plots/quality"),
    log:
        "logs/{name}/plot_quality.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **GATHERING.resources,
    params:
        **stage("plot"),
        results=results_folder,
        simulated=SIMULATED,
    shell:
        command("quality --results {params.results:q} --output {output:q} {params.simulated}")


rule report:
    """Gather an observation into one self-contained page."""
    input:
        tables=[f"results/{{name}}/{file}" for file in REPORTED_FILES],
        pulsar=if_pulsar("plots/pulsar", *PULSAR_FILES),
        fringes=if_fringes,
        calibration=if_calibration,
    output:
        report(
            "results/{name}/report.html", category="Observations", labels={"observation": "{name}"}
        ),
    log:
        "logs/{name}/report.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **GATHERING.resources,
    params:
        **stage("report", reads=TEMPLATES),
        results=results_folder,
        simulated=SIMULATED,
        pulsar=optional("--pulsar", "pulsar"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        command(
            "observation --results {params.results:q} --output {output:q} {params.pulsar} "
            "{params.simulated} {params.sefds}"
        )


rule plot_study:
    """Draw the equivalents of the paper's Figures 2 to 9."""
    input:
        tables=["results/simulation/curves.json"],
    output:
        directory("results/simulation/plots"),
    log:
        "logs/simulation/plot.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **STUDYING.resources,
    params:
        **stage("plot"),
        results=results_folder,
    shell:
        command("study --results {params.results:q} --output {output:q}")


rule report_study:
    """Gather the simulation study into one self-contained page."""
    input:
        tables=["results/simulation/auc.parquet", "results/simulation/curves.json"],
        plots="results/simulation/plots",
    output:
        report("results/simulation/report.html", category="Simulation study"),
    log:
        "logs/simulation/report.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **STUDYING.resources,
    params:
        **stage("report", reads=TEMPLATES),
        results=results_folder,
    shell:
        command("study --results {params.results:q} --output {output:q}")
