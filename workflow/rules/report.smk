# Figures and pages.

PULSAR_TABLES = ("labels", "scores", "responses", "roc", "auc", "sensitivity")
PULSAR_FILES = ["training.json", *(f"{table}.parquet" for table in PULSAR_TABLES)]
REPORTED_FILES = [
    "index.json",
    "quality.parquet",
    "candidates.parquet",
    "completeness.parquet",
    "plots/search",
    "plots/quality",
]
TEMPLATES = sorted(map(str, (ROOT / "workflow" / "report").glob("*.html")))


rule plot_pulsar:
    """Draw the equivalents of the paper's Figures 10 to 14."""
    input:
        series=each_scan("highpassed"),
        tables=if_pulsar(*PULSAR_FILES),
        code=source_files("plot"),
    output:
        directory("results/{name}/plots/pulsar"),
    log:
        "logs/{name}/plot_pulsar.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=GATHERING.mem_mb,
        runtime=GATHERING.runtime,
    params:
        python=PYTHON,
        results=results_folder,
        simulated=SIMULATED,
    shell:
        "{params.python:q} {input.code[0]:q} pulsar --results {params.results:q} "
        "--series {input.series:q} --output {output:q} {params.simulated} 2>&1 | tee {log:q} >&2"


rule plot_search:
    """Draw the overviews of the search, and its top candidates."""
    input:
        events=each_scan("events.parquet"),
        spectra=all_spectra,
        tables=["results/{name}/candidates.parquet", "results/{name}/completeness.parquet"],
        code=source_files("plot"),
    output:
        directory("results/{name}/plots/search"),
    log:
        "logs/{name}/plot_search.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=GATHERING.mem_mb,
        runtime=GATHERING.runtime,
    params:
        python=PYTHON,
        results=results_folder,
        simulated=SIMULATED,
        flags=PLAN.flags("plots"),
    shell:
        "{params.python:q} {input.code[0]:q} search --results {params.results:q} "
        "--events {input.events:q} --spectra {input.spectra:q} --output {output:q} {params.flags} "
        "{params.simulated} 2>&1 | tee {log:q} >&2"


rule plot_quality:
    """Draw the bandpass and the flagged channels of each station."""
    input:
        tables=["results/{name}/quality.parquet"],
        code=source_files("plot"),
    output:
        directory("results/{name}/plots/quality"),
    log:
        "logs/{name}/plot_quality.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=GATHERING.mem_mb,
        runtime=GATHERING.runtime,
    params:
        python=PYTHON,
        results=results_folder,
        simulated=SIMULATED,
    shell:
        "{params.python:q} {input.code[0]:q} quality --results {params.results:q} "
        "--output {output:q} {params.simulated} 2>&1 | tee {log:q} >&2"


rule report:
    """Gather an observation into one self-contained page."""
    input:
        tables=[f"results/{{name}}/{file}" for file in REPORTED_FILES],
        pulsar=if_pulsar("plots/pulsar", *PULSAR_FILES),
        templates=TEMPLATES,
        code=source_files("report"),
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
        mem_mb=GATHERING.mem_mb,
        runtime=GATHERING.runtime,
    params:
        python=PYTHON,
        results=results_folder,
        simulated=SIMULATED,
        pulsar=optional("--pulsar", "pulsar"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        "{params.python:q} {input.code[0]:q} observation --results {params.results:q} "
        "--output {output:q} {params.pulsar} {params.simulated} {params.sefds} "
        "2>&1 | tee {log:q} >&2"


rule plot_study:
    """Draw the equivalents of the paper's Figures 2 to 9."""
    input:
        tables=["results/simulation/curves.json"],
        code=source_files("plot"),
    output:
        directory("results/simulation/plots"),
    log:
        "logs/simulation/plot.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=STUDYING.mem_mb,
        runtime=STUDYING.runtime,
    params:
        python=PYTHON,
        results=results_folder,
    shell:
        "{params.python:q} {input.code[0]:q} study --results {params.results:q} "
        "--output {output:q} 2>&1 | tee {log:q} >&2"


rule report_study:
    """Gather the simulation study into one self-contained page."""
    input:
        tables=["results/simulation/auc.parquet", "results/simulation/curves.json"],
        plots="results/simulation/plots",
        templates=TEMPLATES,
        code=source_files("report"),
    output:
        report("results/simulation/report.html", category="Simulation study"),
    log:
        "logs/simulation/report.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=STUDYING.mem_mb,
        runtime=STUDYING.runtime,
    params:
        python=PYTHON,
        results=results_folder,
    shell:
        "{params.python:q} {input.code[0]:q} study --results {params.results:q} "
        "--output {output:q} 2>&1 | tee {log:q} >&2"
