"""What users call: fit, resume, load, simulate, compare, backtest, batch and sensitivity."""
