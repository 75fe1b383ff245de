"""The statsmodels face: model classes, and the functions that build and fit them."""
