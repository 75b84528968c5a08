"""The HTML report and the output folder."""
