"""The procedures, a family to a file: its plan, its worker's step, its estimators and warnings."""
