# The paper's analysis of a known pulsar.


rule dedisperse:
    """Dedisperse each station at DM 0 and at the pulsar's DM."""
    input:
        spectra=spectra,
        par=lambda wildcards: PLAN.par_input(wildcards.name),
    output:
        directory("results/{name}/scans/{scan}/dedispersed"),
    log:
        "logs/{name}/{scan}/dedisperse.log",
    conda:
        ENVIRONMENT
    threads: FILTERING.threads
    resources:
        **FILTERING.resources,
    params:
        **stage("dedisperse"),
        par=lambda wildcards: PLAN.par(wildcards.name),
    shell:
        scan_command(
            "--spectra {input.spectra:q} --par={params.par:q} --output {output:q} "
            "--threads {threads}"
        )


rule highpass:
    """Subtract the moving average, and scale to unit noise."""
    input:
        series="results/{name}/scans/{scan}/dedispersed",
    output:
        directory("results/{name}/scans/{scan}/highpassed"),
    log:
        "logs/{name}/{scan}/highpass.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **FILTERING.resources,
    params:
        **stage("highpass", "highpass"),
    shell:
        scan_command("--series {input.series:q} --output {output:q}")


rule label:
    """Label the pulses, and negatives between them."""
    input:
        series=each_scan("highpassed"),
        par=lambda wildcards: PLAN.par_input(wildcards.name),
    output:
        "results/{name}/labels.parquet",
    log:
        "logs/{name}/label.log",
    conda:
        ENVIRONMENT
    threads: FOLDING.threads
    resources:
        **FOLDING.resources,
    params:
        **stage("label", "label"),
        par=lambda wildcards: PLAN.par(wildcards.name),
    shell:
        command(
            "--series {input.series:q} --par={params.par:q} --output {output:q} "
            "--threads {threads}"
        )


rule train:
    """Fit the free parameters of the discriminants on the training scan."""
    input:
        series=each_scan("highpassed"),
        labels="results/{name}/labels.parquet",
        earlier=PLAN.settings.train.quadratic or [],
    output:
        "results/{name}/training.json",
    log:
        "logs/{name}/train.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **GATHERING.resources,
    params:
        **stage("train", "train", "discriminants", "random"),
    shell:
        command("--series {input.series:q} --labels {input.labels:q} --output {output:q}")


rule score:
    """Score the labels of the test scans with every discriminant."""
    input:
        series=each_scan("highpassed"),
        labels="results/{name}/labels.parquet",
        training="results/{name}/training.json",
    output:
        scores="results/{name}/scores.parquet",
        responses="results/{name}/responses.parquet",
    log:
        "logs/{name}/score.log",
    conda:
        ENVIRONMENT
    threads: SCORING.threads
    resources:
        **SCORING.resources,
    params:
        **stage("score"),
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        command(
            "--series {input.series:q} --labels {input.labels:q} --training {input.training:q} "
            "--output {output.scores:q} --responses {output.responses:q} {params.sefds} "
            "--threads {threads}"
        )


rule evaluate:
    """Make bootstrap ROC curves, their areas, and the S/N of 90% capture."""
    input:
        scores="results/{name}/scores.parquet",
    output:
        auc="results/{name}/auc.parquet",
        roc="results/{name}/roc.parquet",
        sensitivity="results/{name}/sensitivity.parquet",
    log:
        "logs/{name}/evaluate.log",
    conda:
        ENVIRONMENT
    threads: SCORING.threads
    resources:
        **SCORING.resources,
    params:
        **stage("evaluate", "evaluate", "random"),
    shell:
        command(
            "--scores {input.scores:q} --output {output.auc:q} --roc {output.roc:q} "
            "--sensitivity {output.sensitivity:q} --threads {threads}"
        )
