"""Tables and figures, from finished numbers."""
