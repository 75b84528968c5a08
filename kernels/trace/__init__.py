"""What can be read from a model function: its sites, their dependences, and starting values."""
