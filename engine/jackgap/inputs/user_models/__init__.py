"""A model of the user's own: as an object, or in a Python file."""
