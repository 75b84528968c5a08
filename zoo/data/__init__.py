"""From files and DataFrames to checked, dated tables."""
