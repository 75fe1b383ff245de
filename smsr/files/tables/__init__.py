"""Reading the tables that people keep: bytes to cells, cells to a table, text to numbers."""
