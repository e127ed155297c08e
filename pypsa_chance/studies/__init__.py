"""Studies beyond one solve: adequacy, sweeps, backtests and the paper's case."""
