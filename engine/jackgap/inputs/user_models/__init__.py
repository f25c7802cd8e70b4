"""Load and check a user's model: a Python object, a file.py:function or an mpi-sppy module."""
