# From candidates to the campaign's catalogue.

import shlex

PAGES = ROOT / "workflow" / "report"
REVIEW_FILES = [PAGES / "base.html", *sorted(PAGES.glob("review*"))]
CAMPAIGN = Sized(lambda wildcards: needs.needs(len(PLAN.observations), 500))
# A scan has up to 2,000 cut-outs, and one takes up to about 0.2 s.
MEASURING = Sized(lambda wildcards: needs.needs(60 * len(scans(wildcards)), 500))


def verdict_files(*names):
    """By name, the files of those observations that have verdicts."""
    given = {name: PLAN.observations[name].get("verdicts") for name in names}
    return {name: os.path.expanduser(file) for name, file in given.items() if file}


def existing_verdicts(*names):
    """A missing file is left for the job to report, so that it stops no other job."""
    return [file for file in verdict_files(*names).values() if os.path.exists(file)]


def verdict_flags(form, *names):
    files = verdict_files(*names).items()
    return shlex.join("--verdicts=" + form.format(name=name, file=file) for name, file in files)


rule measure:
    """Measure each candidate on its cut-out."""
    input:
        candidates="results/{name}/candidates.parquet",
        cutouts=each_scan("cutouts.h5"),
        survey="results/{name}/index.json",
        quality="results/{name}/quality.parquet",
    output:
        "results/{name}/bursts.parquet",
    log:
        "logs/{name}/measure.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **MEASURING.resources,
    params:
        **stage("bursts"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        command(
            "--candidates {input.candidates:q} --cutouts {input.cutouts:q} --index {input.survey:q} "
            "--quality {input.quality:q} --output {output:q} --name={wildcards.name:q} {params.sefds}"
        )


rule review:
    """Write the page on which candidates get their verdicts."""
    input:
        candidates="results/{name}/candidates.parquet",
        bursts="results/{name}/bursts.parquet",
        cutouts=each_scan("cutouts.h5"),
        verdicts=lambda wildcards: existing_verdicts(wildcards.name),
    output:
        "results/{name}/review.html",
    log:
        "logs/{name}/review.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **MEASURING.resources,
    params:
        **stage("review", "plots.max_reviewed", reads=REVIEW_FILES),
        verdicts=lambda wildcards: verdict_flags("{file}", wildcards.name),
        simulated=SIMULATED,
    shell:
        command(
            "--candidates {input.candidates:q} --bursts {input.bursts:q} --output {output:q} "
            "--cutouts {input.cutouts:q} {params.verdicts} {params.simulated}"
        )


rule fetch:
    """Write the candidates for the classifier FETCH."""
    input:
        candidates="results/{name}/candidates.parquet",
        cutouts=each_scan("cutouts.h5"),
    output:
        directory("results/{name}/fetch"),
    log:
        "logs/{name}/fetch.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **MEASURING.resources,
    params:
        **stage("fetch"),
    shell:
        command("--candidates {input.candidates:q} --cutouts {input.cutouts:q} --output {output:q}")


rule catalogue:
    """Gather all observations into the catalogue, the rates and the campaign's page."""
    input:
        bursts=[f"results/{name}/bursts.parquet" for name in PLAN.observations],
        completeness=[f"results/{name}/completeness.parquet" for name in PLAN.observations],
        verdicts=lambda wildcards: existing_verdicts(*PLAN.observations),
    output:
        catalogue="results/catalogue.parquet",
        rates="results/rates.parquet",
        page="results/index.html",
    log:
        "logs/catalogue.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CAMPAIGN.resources,
    params:
        **stage("catalogue", reads=[PAGES / "base.html", PAGES / "index.html"]),
        verdicts=lambda wildcards: verdict_flags("{name}={file}", *PLAN.observations),
        simulated=SIMULATED,
    shell:
        command(
            "--bursts {input.bursts:q} --completeness {input.completeness:q} {params.verdicts} "
            "--output {output.catalogue:q} --rates {output.rates:q} --index {output.page:q} "
            "{params.simulated}"
        )
