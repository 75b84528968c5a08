"""The sites that results look for in a model function."""

OBSERVED = "y"
PATH = "regime"
VOLATILITY = "log_volatility"
# Gamma weights on the errors' precision, which make them Student-t.
MIXING = "mixing"
