"""Spec files: one TOML file that says what to read, how to prepare it, and what to fit."""
