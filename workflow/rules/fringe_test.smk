# This comes before the other rules, which learn from it where a module's prefix puts results.


rule fringe_test:
    """A target: the fringe test of every observation of raw voltages, which needs no search."""
    input:
        [f"results/{name}/calibration.parquet" for name in PLAN.with_voltages],
