"""Many evaluations at once: the runner, and the sweeps, benchmarks and figures that stand on it."""
