"""A covariate paper, from the data to the table and the figure. The data are simulated.

Only nao has an effect. Writing the table to Word needs python-docx.
"""

import matplotlib.pyplot as plt
import numpy as np

import smsr

data = smsr.datasets.simulated_stock.load_pandas().data
rng = np.random.default_rng(3)
for name in ("sst", "flow", "wind"):
    data[name] = rng.standard_normal(len(data)).cumsum()

options = {"time": "year", "ar": 1}
candidates = ["nao", "sst", "flow", "wind"]
search = smsr.screen("rec ~ ricker(ssb)", data, candidates, lags=range(4), **options)
print(search.summary(most=4))

plain = smsr.srr("rec ~ ricker(ssb)", data, **options).fit()
res = smsr.srr(search.best_formula, data, **options).fit()
print(res.test_break())
print(res.check())
print(smsr.compare({"plain": plain, "with NAO": res}, criterion="lfo"))

print(res.get_margeff(method="eydx"))
along = res.derived(spr0=1.5, at={"nao": [-2, -1, 0, 1, 2]}, method="calibrated")
print(along.difference(-1, 1))

independent = smsr.srr(search.best_formula, data, time="year")
robust = independent.fit(cov_type="HAC", cov_kwds={"maxlags": 3})
fits = {"No covariate": plain, "NAO": res, "NAO, robust": robust}
table = smsr.summary_col(fits, log_a=True, regressor_order=["nao"])
print(table)
table.to_docx("table1.docx")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
res.plot_fit(left, at={"nao": [-1, 1]}, years=False)
along.plot("MSY", right)
figure.savefig("figure1.png", dpi=200)
