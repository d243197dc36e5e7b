# The scans of an observation.


def with_observation(arguments):
    """Like `command`, for a rule with `observation` in its params.

    It goes through a pipe, as a list of files can be longer than any argument may be.
    """
    return "printf %s {params.observation:q} | " + command("--observation - " + arguments)


checkpoint index:
    """Find the scans of an observation, and where their records lie."""
    input:
        archive=lambda wildcards: PLAN.archive(wildcards.name),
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
    shell:
        with_observation("--output {output:q} --threads {threads}")
