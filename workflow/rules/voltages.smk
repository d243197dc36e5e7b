# From raw voltages to spectra and a calibration, and from candidates to fringes.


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
        observation=voltage_keys(),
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
        scan_command("--survey {input.survey:q} --piece={wildcards.piece:q} --output {output:q}")


rule calibrate_scan:
    """Look for a calibrator's fringes in a few seconds of one scan, and solve its stations."""
    input:
        survey=SURVEY,
    output:
        directory("results/{name}/voltages/calibration/{scan}"),
    log:
        "logs/{name}/{scan}/calibrate.log",
    wildcard_constraints:
        name=ON_DISK,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CALIBRATING.resources,
    params:
        **stage("calibrate", *voltages.CALIBRATION_SETTINGS),
        observation=voltage_keys("calibrators"),
    shell:
        with_observation(
            "--survey {input.survey:q} --scan={wildcards.scan:q} --output {output:q}", scan_command
        )


rule calibrate:
    """Gather the fringe test of an observation."""
    input:
        survey=SURVEY,
        parts=calibrator_parts,
    output:
        table="results/{name}/calibration.parquet",
        plots=directory("results/{name}/plots/calibration"),
    log:
        "logs/{name}/calibrate.log",
    wildcard_constraints:
        name=ON_DISK,
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **LISTING.resources,
    params:
        **stage("calibrate", *voltages.CALIBRATION_SETTINGS),
        observation=voltage_keys("calibrators"),
        parts=optional("--parts", "parts"),
    shell:
        with_observation(
            "--survey {input.survey:q} {params.parts} {input.parts:q} --output {output.table:q} "
            "--plots {output.plots:q}"
        )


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


checkpoint group_candidates:
    """Count the jobs that the candidates need for their correlation."""
    input:
        candidates="results/{name}/candidates.parquet",
    output:
        "results/{name}/fringe_groups/groups.json",
    log:
        "logs/{name}/group_candidates.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **LISTING.resources,
    params:
        **stage("group", "fringes.max_correlated"),
    shell:
        command("--candidates {input.candidates:q} --output {output:q}")


rule correlate_group:
    """Correlate and localise a few candidates, from their cut-outs and the calibration."""
    input:
        cutouts="results/{name}/cutouts",
        candidates="results/{name}/candidates.parquet",
        calibration=if_calibration,
        schedule=lambda wildcards: PLAN.schedule(wildcards.name),
    output:
        directory("results/{name}/fringe_groups/{group}"),
    log:
        "logs/{name}/correlate/{group}.log",
    wildcard_constraints:
        group="[0-9]+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CORRELATING.resources,
    params:
        **stage("correlate", *voltages.CORRELATION_SETTINGS),
        observation=voltage_keys(),
        calibration=optional("--calibration", "calibration"),
    shell:
        with_observation(
            "--cutouts {input.cutouts:q} --candidates {input.candidates:q} {params.calibration} "
            "{input.calibration:q} --group {wildcards.group} --output {output:q}",
            scan_command,
        )


rule correlate:
    """Gather the fringes and positions of an observation's candidates."""
    input:
        cutouts="results/{name}/cutouts",
        candidates="results/{name}/candidates.parquet",
        parts=fringe_parts,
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
        **LISTING.resources,
    params:
        **stage("correlate", *voltages.CORRELATION_SETTINGS),
        parts=optional("--parts", "parts"),
    shell:
        command(
            "--cutouts {input.cutouts:q} --candidates {input.candidates:q} {params.parts} "
            "{input.parts:q} --output {output.fringes:q} --baselines {output.baselines:q} "
            "--plots {output.plots:q}"
        )
