# From raw voltages to spectra, and from candidates to fringes.


checkpoint survey:
    """Match raw voltages to their schedule, and cut them into pieces."""
    input:
        archive=lambda wildcards: PLAN.voltages(wildcards.name),
    output:
        SURVEY,
    log:
        "logs/{name}/survey.log",
    wildcard_constraints:
        name=ON_DISK,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **SURVEYING.resources,
    params:
        **stage("survey", *voltages.SURVEY_SETTINGS),
        observation=lambda wildcards: PLAN.keys_json(wildcards.name, *voltages.SURVEY_KEYS),
    shell:
        with_observation("--output {output:q}")


rule channelise:
    """Turn one piece of one station's voltages into spectra."""
    input:
        survey=SURVEY,
    output:
        "results/{name}/voltages/spectra/{piece}.h5",
    log:
        "logs/{name}/channelise/{piece}.log",
    wildcard_constraints:
        name=ON_DISK,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CHANNELISING.resources,
    params:
        **stage("channelise"),
    shell:
        command("--survey {input.survey:q} --piece={wildcards.piece:q} --output {output:q}")


rule cut_out:
    """Copy each candidate's voltages into small files of the same format."""
    input:
        survey=SURVEY,
        candidates="results/{name}/candidates.parquet",
    output:
        directory("results/{name}/cutouts"),
    log:
        "logs/{name}/cut_out.log",
    wildcard_constraints:
        name=ON_DISK,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CUTTING.resources,
    params:
        **stage("cut_out", "candidates.window_margin_ms"),
    shell:
        command("--survey {input.survey:q} --candidates {input.candidates:q} --output {output:q}")


rule correlate:
    """Correlate and localise the candidates, from their cut-outs alone."""
    input:
        cutouts="results/{name}/cutouts",
        candidates="results/{name}/candidates.parquet",
        schedule=lambda wildcards: PLAN.schedule(wildcards.name),
    output:
        fringes="results/{name}/fringes.parquet",
        baselines="results/{name}/baselines.parquet",
        plots=directory("results/{name}/plots/fringes"),
    log:
        "logs/{name}/correlate.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CORRELATING.resources,
    params:
        **stage("correlate", "fringes"),
        observation=lambda wildcards: PLAN.keys_json(wildcards.name, *voltages.SURVEY_KEYS),
    shell:
        with_observation(
            "--cutouts {input.cutouts:q} --candidates {input.candidates:q} "
            "--output {output.fringes:q} --baselines {output.baselines:q} --plots {output.plots:q}"
        )
