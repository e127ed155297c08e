"""Studies that take many solves or fits: sweeps, backtests and the paper's case."""
