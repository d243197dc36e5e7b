"""Find fast radio transients by comparing distant stations."""

__version__ = "0.1.0"
