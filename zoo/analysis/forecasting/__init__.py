"""Forecasts, scenarios, filters and decompositions of a fit, written once over each model's state space."""
