"""What users hold: `Fit` and the other results, each a thin face over the analysis."""
