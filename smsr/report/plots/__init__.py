"""Figures from finished numbers. matplotlib is imported when the first one is drawn."""
