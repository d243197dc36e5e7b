# Candidates for other tools.


rule export:
    """Write the candidates for PRESTO and Heimdall, and their voltage windows."""
    input:
        candidates="results/{name}/candidates.parquet",
        index="results/{name}/index.json",
    output:
        directory("results/{name}/exports"),
    log:
        "logs/{name}/export.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **GATHERING.resources,
    params:
        **stage("export"),
    shell:
        command("--candidates {input.candidates:q} --index {input.index:q} --output {output:q}")
