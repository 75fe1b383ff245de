"""From what users hand over to checked arrays: formulas, frames, years and files."""
