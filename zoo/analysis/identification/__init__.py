"""Identification of structural shocks, in place of a model's own scheme."""
