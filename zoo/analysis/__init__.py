"""From draws to labelled results and self-checks."""
