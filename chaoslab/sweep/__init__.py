"""Cells, chunks, the store, Dask and progress. This package knows no dynamics."""
