"""The Python API: the stages in a row, in one process, with typed results."""
