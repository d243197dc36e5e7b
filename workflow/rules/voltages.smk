# From raw voltages to spectra, and from candidates to fringes.


def voltage_targets():
    return []
