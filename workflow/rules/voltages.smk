# From raw voltages to spectra, and from candidates to fringes.


include: "index.smk"


def voltage_targets():
    return []
