"""Uncertainty and model choice for any fitted model, on plain arrays."""
