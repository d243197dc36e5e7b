# From candidates to the campaign's catalogue.

from pulsequorum.run.planning import verdicts as verdict_files

PAGES = ROOT / "workflow" / "report"
REVIEW_FILES = [PAGES / "base.html", *sorted(PAGES.glob("review*"))]
SOURCE_LISTS = sorted((ROOT / "scripts").glob("pulsequorum/**/lists/*.csv"))
CAMPAIGN = Sized(lambda wildcards: needs.needs(len(PLAN.observations), 500))
# A scan has up to 2,000 cut-outs, and one takes up to about 0.2 s.
MEASURING = Sized(lambda wildcards: needs.needs(60 * len(scans(wildcards)), 500))


rule measure:
    """Measure each candidate on its cut-out."""
    input:
        candidates="results/{name}/candidates.parquet",
        cutouts=each_scan("cutouts.h5"),
        archive_index="results/{name}/index.json",
        quality="results/{name}/quality.parquet",
        fringes=lambda wildcards: if_fringes(wildcards)[:1],
        known_sources=PLAN.known_sources_input,
    output:
        bursts="results/{name}/bursts.parquet",
        components="results/{name}/components.parquet",
    log:
        "logs/{name}/measure.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **MEASURING.resources,
    params:
        **stage("bursts", "catalogue", reads=SOURCE_LISTS),
        fringes=optional("--fringes", "fringes"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        command(
            "--candidates {input.candidates:q} --cutouts {input.cutouts:q} "
            "--index {input.archive_index:q} --quality {input.quality:q} "
            "--output {output.bursts:q} --components {output.components:q} "
            "{params.fringes} {input.fringes:q} --name={wildcards.name:q} {params.sefds}"
        )


rule review:
    """Write the page on which candidates get their verdicts."""
    input:
        candidates="results/{name}/candidates.parquet",
        bursts="results/{name}/bursts.parquet",
        cutouts=each_scan("cutouts.h5"),
        verdicts=lambda wildcards: verdict_files.existing(PLAN, wildcards.name),
        fringes=lambda wildcards: if_fringes(wildcards)[1:],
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
        verdicts=lambda wildcards: verdict_files.review_flag(PLAN, wildcards.name),
        fringes=optional("--fringes", "fringes"),
        simulated=SIMULATED,
    shell:
        command(
            "--candidates {input.candidates:q} --bursts {input.bursts:q} --output {output:q} "
            "--cutouts {input.cutouts:q} {params.verdicts} {params.fringes} {input.fringes:q} "
            "{params.simulated}"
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
        verdicts=lambda wildcards: verdict_files.existing(PLAN, *PLAN.observations),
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
        verdicts=verdict_files.catalogue_flags(PLAN),
        simulated=SIMULATED,
    shell:
        command(
            "--bursts {input.bursts:q} --completeness {input.completeness:q} {params.verdicts} "
            "--output {output.catalogue:q} --rates {output.rates:q} --index {output.page:q} "
            "{params.simulated}"
        )
