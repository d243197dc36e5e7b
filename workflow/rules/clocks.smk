# The stations' clocks.


rule clocks:
    """Measure each station's clock against the others, from the pulsar or from bright bursts."""
    input:
        index="results/{name}/index.json",
        spectra=all_spectra,
        events=each_scan("events.parquet"),
        series=pulsar_series,
    output:
        "results/{name}/clocks.parquet",
    log:
        "logs/{name}/clocks.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        **CLOCKING.resources,
    params:
        **stage("clocks", "label"),
        series=optional("--series", "series"),
        par=par_flag,
    shell:
        command(
            "--index {input.index:q} --spectra {input.spectra:q} --events {input.events:q} "
            "{params.series} {input.series:q} {params.par} --output {output:q}"
        )
