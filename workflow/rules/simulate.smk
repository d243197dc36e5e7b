# The simulated demo, and the paper's simulation study.


rule simulate:
    """Simulate one scan of the demo, as a DiFX dump with its job files."""
    output:
        directory("results/demo/archive/demo_{number,[0-9]+}"),
    log:
        "logs/demo/simulate_{number}.log",
    conda:
        ENVIRONMENT
    threads: SIMULATING.threads
    resources:
        **SIMULATING.resources,
    params:
        **stage("simulate", "simulate", "random"),
    shell:
        command("--number {wildcards.number} --output {output:q} --threads {threads}")


rule study:
    """Reproduce the paper's Table 2 and the numbers behind its Figures 2 to 9."""
    output:
        auc="results/simulation/auc.parquet",
        curves="results/simulation/curves.json",
    log:
        "logs/simulation/study.log",
    conda:
        ENVIRONMENT
    threads: STUDYING.threads
    resources:
        **STUDYING.resources,
    params:
        **stage("study", "study", "random"),
    shell:
        command("--output {output.auc:q} --curves {output.curves:q} --threads {threads}")
