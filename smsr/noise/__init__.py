"""Error laws and serial correlation."""
