"""Measurements of speed, of the optimum and of coverage. Run each with ``python -m``."""
