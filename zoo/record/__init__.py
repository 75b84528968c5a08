"""The `Record` of a finished fit, and its files."""
