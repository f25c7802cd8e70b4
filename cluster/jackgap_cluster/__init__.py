"""Run numbered pieces of work on dask. This package knows no statistics."""

__version__ = "1.2.0"
