"""The compiled solvers: numba code that allocates nothing and never calls into Python.

Each folder is one library, compiled when it is first needed and then cached for the machine. It has
the ctypes bindings that Python uses, the `layout` of the records that they pass, and the entry
points that they call. numba is imported only to compile.
"""
