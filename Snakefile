# pulsequorum: find fast radio transients by comparing distant stations. See README.md.

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"
include: "workflow/rules/fringe_test.smk"
include: "workflow/rules/common_voltages.smk"


report: "workflow/report/workflow.rst"


rule all:
    default_target: True
    input:
        *default_targets(),
        *voltage_targets(),


include: "workflow/rules/simulate.smk"
include: "workflow/rules/voltages.smk"
include: "workflow/rules/read.smk"
include: "workflow/rules/pulsar.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/clocks.smk"
include: "workflow/rules/export.smk"
include: "workflow/rules/catalogue.smk"
include: "workflow/rules/report.smk"
