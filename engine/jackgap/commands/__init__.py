"""The public functions, each of which is also a command, and the options that they share."""
