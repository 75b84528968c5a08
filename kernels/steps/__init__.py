"""MCMC steps on plain arrays, for stochastic volatility, shrinkage and drifting regressions."""
