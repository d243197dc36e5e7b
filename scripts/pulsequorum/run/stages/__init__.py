"""Each stage as one function, `run`, from files to files. It returns what to warn the user of.

The scripts, the Python API, the tests and the benchmarks all call these.
"""
