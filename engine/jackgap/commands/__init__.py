"""The options, and one module for each thing that a user can ask for. Each is also a command."""

# Results learn to print themselves there.
import jackgap.output  # noqa: F401
