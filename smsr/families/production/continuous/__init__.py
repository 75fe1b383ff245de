"""The production model in continuous time."""
