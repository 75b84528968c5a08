"""Posteriors with several modes: finding them, and weighing them by tempering."""
