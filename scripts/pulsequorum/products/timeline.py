"""Where the first release had `astro.timeline`."""

from pulsequorum.astro.timeline import DAY_S, Timeline

__all__ = ["DAY_S", "Timeline"]
