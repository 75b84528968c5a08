"""NumPyro distributions for paths and for priors that NumPyro lacks."""
