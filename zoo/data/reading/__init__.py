"""From a file as its publisher wrote it to a dated table. `reader.py` holds the steps in order."""
