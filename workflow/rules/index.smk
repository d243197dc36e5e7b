# The scans of an observation.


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
