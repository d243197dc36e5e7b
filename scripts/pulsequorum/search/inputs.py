"""Where the first release had the command line of the search."""

from pulsequorum.compat import moved

__getattr__ = moved(add_arguments="search_flags", open_search="search_flags")
