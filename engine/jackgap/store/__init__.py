"""The store: the folder behind ``--out``, which keeps a job's values so that it can be resumed.

docs/store.md describes the format.
"""
