"""Twelve simulated salmon stocks in one model, so that the short series borrow from the long."""

import smsr

data = smsr.datasets.simulated_stocks.load_pandas().data
model = smsr.mixed_srr("rec ~ ricker(ssb) + sst", data, "stock", time="year", year_effect=True)
res = model.fit(reml=True)
print(res.summary(method="profile"))
print(res.by_group(curve="mean").filter(regex="nobs|Smsy|Umsy").round(2))
res.plot_shrinkage().savefig("shrinkage.png")
