"""Forecasts, scenarios, filters, decompositions and comparisons, written once over each model's course."""
