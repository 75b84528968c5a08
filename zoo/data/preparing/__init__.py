"""From tables as they were read to the series that a model takes."""
