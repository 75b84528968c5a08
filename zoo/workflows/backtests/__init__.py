"""Forecasts from expanding windows, scored against what followed."""
