"""Run numbered pieces of work on dask: on local processes, a running cluster or a batch system.

This package knows no statistics. It takes a picklable function of a range of numbers, packs the
numbers into dask tasks, and keeps a bounded window of tasks in flight until each number has a
result. To the engine, a piece is usually one replication.
"""

__version__ = "1.2.0"
