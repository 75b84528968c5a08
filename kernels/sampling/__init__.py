"""Exact draws on plain arrays: FFBS, the simulation smoother and conjugate distributions."""
