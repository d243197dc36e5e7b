# The functions from which the rules on raw voltages take their inputs and needs.

from pulsequorum.planning import voltages

SURVEY = "results/{name}/voltages/survey.json"
# As it lies on disk, wherever a module's prefix has put it.
SURVEYS = {
    name: str(workflow.modifier.modify_path(SURVEY.format(name=name)))
    for name in PLAN.observations
    if PLAN.has_voltages(name)
}
# No rule makes the survey, spectra or cut-outs of an observation whose voltages are deleted. They
# are plain inputs from then on, so nothing can rerun them, which would begin by removing them.
DELETED = {name: gone for name, path in SURVEYS.items() if (gone := voltages.deleted_files(path))}
ON_DISK = "|".join(re.escape(name) for name in SURVEYS if name not in DELETED) or "(?!)"

if workflow.is_main_process:
    for name, gone in DELETED.items():
        logger.warning(f"warning: {voltages.deletion_note(name, gone)}")


def has_cutouts(name):
    return name not in DELETED or Path(SURVEYS[name]).parent.with_name("cutouts").is_dir()


def voltage_targets():
    return [f"results/{name}/fringes.parquet" for name in SURVEYS if has_cutouts(name)]


def if_fringes(wildcards):
    """An input function for what the pages show of fringes, where there are any."""
    is_made = wildcards.name in SURVEYS and has_cutouts(wildcards.name)
    return [
        f"results/{wildcards.name}/{file}" for file in ("fringes.parquet", "plots/fringes")
    ] * is_made


def surveyed(wildcards):
    """Jobs that ask are planned once the survey is made."""
    if wildcards.name in DELETED:
        return voltages.surveyed(SURVEYS[wildcards.name])
    return voltages.surveyed(checkpoints.survey.get(name=wildcards.name).output[0])


def if_survey(wildcards):
    return [SURVEY.format(name=wildcards.name)] * (wildcards.name in SURVEYS)


def voltage_spectra(wildcards):
    pieces = surveyed(wildcards)["pieces"] if wildcards.name in SURVEYS else []
    return [f"results/{wildcards.name}/voltages/spectra/{piece}.h5" for piece in pieces]


def by_rate(estimate):
    return Sized(lambda wildcards: estimate(surveyed(wildcards)["voltages_per_s"], PLAN.settings))


SURVEYING = Sized(
    lambda wildcards: voltages.survey(sum(map(os.path.getsize, PLAN.voltages(wildcards.name))))
)
CHANNELISING = Sized(
    lambda wildcards: voltages.channelise(surveyed(wildcards)["pieces"][wildcards.piece])
)
CUTTING, CORRELATING = by_rate(voltages.cut_out), by_rate(voltages.correlate)
