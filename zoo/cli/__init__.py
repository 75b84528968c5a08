"""The command line."""

from macrozoo.cli.arguments import app, main

__all__ = ["app", "main"]
