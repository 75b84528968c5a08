"""From a model function to a sampler: the planner, the sweep, NUTS, moves, tempering and Geweke's test."""
