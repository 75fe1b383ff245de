"""Fit four curves to North Sea plaice, compare them, and print the best."""

import smsr

data = smsr.datasets.plaice.load_pandas().data
curves = ["ricker", "bevholt", "cushing", "segreg"]
comparison = smsr.compare(
    [smsr.srr(f"rec ~ {curve}(ssb)", data, time="year").fit() for curve in curves]
)

print(comparison, end="\n\n")
print(comparison.best.summary())
