"""Where the first release had `stages.describe`."""

from pulsequorum.compat import moved

__getattr__ = moved(Describer="stages.describe")
