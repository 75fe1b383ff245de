"""`Fit`, and the tools that take one. Each file holds a tool and its results class."""
