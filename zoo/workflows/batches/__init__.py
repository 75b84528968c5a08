"""Many fits at once, on Dask."""
