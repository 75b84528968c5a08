"""A model's state space, and the forecasts, filters, impulse responses and decompositions over it."""
