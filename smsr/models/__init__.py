"""The statsmodels face: model and results classes, which document, check and delegate."""
