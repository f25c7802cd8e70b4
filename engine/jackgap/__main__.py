"""Run the command line as ``python -m jackgap``."""

from jackgap.cli import main

if __name__ == "__main__":
    main(prog_name="jackgap")
