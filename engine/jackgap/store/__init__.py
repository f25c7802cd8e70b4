"""The store: the folder behind ``--out``, which keeps a job's values so that it can be resumed.

docs/reference/store.md describes the format.
"""
