# The simulated demo, and the paper's simulation study.


rule simulate:
    """Simulate one scan of the demo, as a DiFX dump with its job files."""
    input:
        code=source_files("simulate"),
    output:
        directory("results/demo/archive/demo_{number,[0-9]+}"),
    log:
        "logs/demo/simulate_{number}.log",
    conda:
        ENVIRONMENT
    threads: SIMULATING.threads
    resources:
        mem_mb=SIMULATING.mem_mb,
        runtime=SIMULATING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags("simulate", "random"),
    shell:
        "{params.python:q} {input.code[0]:q} --number {wildcards.number} --output {output:q} "
        "{params.flags} --threads {threads} 2>&1 | tee {log:q} >&2"


rule study:
    """Reproduce the paper's Table 2 and the numbers behind its Figures 2 to 9."""
    input:
        code=source_files("study"),
    output:
        auc="results/simulation/auc.parquet",
        curves="results/simulation/curves.json",
    log:
        "logs/simulation/study.log",
    conda:
        ENVIRONMENT
    threads: STUDYING.threads
    resources:
        mem_mb=STUDYING.mem_mb,
        runtime=STUDYING.runtime,
    params:
        python=PYTHON,
        flags=PLAN.flags("study", "random"),
    shell:
        "{params.python:q} {input.code[0]:q} --output {output.auc:q} --curves {output.curves:q} "
        "{params.flags} --threads {threads} 2>&1 | tee {log:q} >&2"
