"""The results classes: pandas objects, tables and plots over the array layers."""
