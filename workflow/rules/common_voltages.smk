# The functions from which the rules on raw voltages take their inputs and needs.

from pulsequorum.config.calibrators import tested_scans
from pulsequorum.run.planning import voltages

SURVEY = "results/{name}/voltages/survey.json"
# As it lies on disk, wherever a module's prefix has put it.
SURVEYS = {
    name: str(Path(str(path)).with_name("voltages") / "survey.json")
    for name, path in zip(PLAN.with_voltages, rules.fringe_test.input)
}
# No rule makes the survey, spectra, calibration or cut-outs of an observation whose voltages are
# deleted. They are plain inputs from then on, so no rerun can begin by removing them.
DELETED = {name: gone for name, path in SURVEYS.items() if (gone := voltages.deleted_files(path))}
ON_DISK = "|".join(re.escape(name) for name in SURVEYS if name not in DELETED) or "(?!)"

if workflow.is_main_process:
    for name, gone in DELETED.items():
        logger.warning(f"warning: {voltages.deletion_note(name, gone)}")


def can_have(name, product):
    """Whether a product that needs the raw voltages can be made, or was made in time."""
    is_kept = name in DELETED and Path(SURVEYS[name]).parent.with_name(product).exists()
    return is_kept or (name in SURVEYS and name not in DELETED)


def voltage_targets():
    return [f"results/{name}/fringes.parquet" for name in SURVEYS if can_have(name, "cutouts")]


def if_fringes(wildcards):
    """An input function for what the pages show of fringes, where there are any."""
    is_made = can_have(wildcards.name, "cutouts")
    return [
        f"results/{wildcards.name}/{file}" for file in ("fringes.parquet", "plots/fringes")
    ] * is_made


def if_calibration(wildcards):
    is_made = can_have(wildcards.name, "calibration.parquet")
    return [f"results/{wildcards.name}/calibration.parquet"] * is_made


def calibrator_parts(wildcards):
    named = PLAN.observations[wildcards.name].get("calibrators")
    folder = f"results/{wildcards.name}/voltages/calibration"
    return [f"{folder}/{scan}" for scan in tested_scans(named, surveyed(wildcards))]


def fringe_parts(wildcards):
    count = voltages.n_groups(checkpoints.group_candidates.get(name=wildcards.name).output[0])
    return [f"results/{wildcards.name}/fringe_groups/{group}" for group in range(count)]


def voltage_keys(*more):
    """A param with an observation's keys on its voltages."""
    return lambda wildcards: PLAN.keys_json(wildcards.name, *voltages.SURVEY_KEYS, *more)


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
CALIBRATING, LISTING = by_rate(voltages.calibrate), Sized(lambda wildcards: needs.needs(0))
CUTTING, CORRELATING = by_rate(voltages.cut_out), by_rate(voltages.correlate)
