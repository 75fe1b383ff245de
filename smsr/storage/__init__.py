"""Saved results: a small, versioned JSON text that outlives changes to the code."""
