# The paper's analysis of a known pulsar.


rule dedisperse:
    """Dedisperse each station at DM 0 and at the pulsar's DM."""
    input:
        spectra=spectra,
        par=lambda wildcards: PLAN.par_input(wildcards.name),
        code=source_files("dedisperse"),
    output:
        directory("results/{name}/scans/{scan}/dedispersed"),
    log:
        "logs/{name}/{scan}/dedisperse.log",
    conda:
        ENVIRONMENT
    threads: FILTERING.threads
    resources:
        mem_mb=FILTERING.mem_mb,
        runtime=FILTERING.runtime,
    params:
        python=PYTHON,
        par=lambda wildcards: PLAN.par(wildcards.name),
    shell:
        "{params.python:q} {input.code[0]:q} --spectra {input.spectra:q} --par={params.par:q} "
        "--output {output:q} --threads {threads} 2>&1 | tee {log:q} >&2"


rule highpass:
    """Subtract the moving average, and scale to unit noise."""
    input:
        series="results/{name}/scans/{scan}/dedispersed",
        code=source_files("highpass"),
    output:
        directory("results/{name}/scans/{scan}/highpassed"),
    log:
        "logs/{name}/{scan}/highpass.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=FILTERING.mem_mb,
        runtime=FILTERING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags("highpass"),
    shell:
        "{params.python:q} {input.code[0]:q} --series {input.series:q} --output {output:q} "
        "{params.flags} 2>&1 | tee {log:q} >&2"


rule label:
    """Label the pulses, and negatives between them."""
    input:
        series=each_scan("highpassed"),
        par=lambda wildcards: PLAN.par_input(wildcards.name),
        code=source_files("label"),
    output:
        "results/{name}/labels.parquet",
    log:
        "logs/{name}/label.log",
    conda:
        ENVIRONMENT
    threads: FOLDING.threads
    resources:
        mem_mb=FOLDING.mem_mb,
        runtime=FOLDING.runtime,
    params:
        python=PYTHON,
        par=lambda wildcards: PLAN.par(wildcards.name),
        flags=PLAN.flags("label"),
    shell:
        "{params.python:q} {input.code[0]:q} --series {input.series:q} --par={params.par:q} "
        "--output {output:q} {params.flags} --threads {threads} 2>&1 | tee {log:q} >&2"


rule train:
    """Fit the free parameters of the discriminants on the training scan."""
    input:
        series=each_scan("highpassed"),
        labels="results/{name}/labels.parquet",
        earlier=PLAN.config["train"]["quadratic"] or [],
        code=source_files("train"),
    output:
        "results/{name}/training.json",
    log:
        "logs/{name}/train.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=GATHERING.mem_mb,
        runtime=GATHERING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags("train", "discriminants", "random"),
    shell:
        "{params.python:q} {input.code[0]:q} --series {input.series:q} --labels {input.labels:q} "
        "--output {output:q} {params.flags} 2>&1 | tee {log:q} >&2"


rule score:
    """Score the labels of the test scans with every discriminant."""
    input:
        series=each_scan("highpassed"),
        labels="results/{name}/labels.parquet",
        training="results/{name}/training.json",
        code=source_files("score"),
    output:
        scores="results/{name}/scores.parquet",
        responses="results/{name}/responses.parquet",
    log:
        "logs/{name}/score.log",
    conda:
        ENVIRONMENT
    threads: SCORING.threads
    resources:
        mem_mb=SCORING.mem_mb,
        runtime=SCORING.runtime,
    params:
        python=PYTHON,
        sefds=lambda wildcards: PLAN.sefd_flags(wildcards.name),
    shell:
        "{params.python:q} {input.code[0]:q} --series {input.series:q} --labels {input.labels:q} "
        "--training {input.training:q} --output {output.scores:q} "
        "--responses {output.responses:q} {params.sefds} "
        "--threads {threads} 2>&1 | tee {log:q} >&2"


rule evaluate:
    """Make bootstrap ROC curves, their areas, and the S/N of 90% capture."""
    input:
        scores="results/{name}/scores.parquet",
        code=source_files("evaluate"),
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
        mem_mb=SCORING.mem_mb,
        runtime=SCORING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags("evaluate", "random"),
    shell:
        "{params.python:q} {input.code[0]:q} --scores {input.scores:q} --output {output.auc:q} "
        "--roc {output.roc:q} --sensitivity {output.sensitivity:q} {params.flags} "
        "--threads {threads} 2>&1 | tee {log:q} >&2"
