"""Runs many studies from one batch file, on a Dask cluster."""
