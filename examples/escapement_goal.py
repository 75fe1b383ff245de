"""An escapement goal for a simulated salmon stock: from runs and ages to the table and figure."""

import smsr

runs = smsr.datasets.simulated_salmon.load_pandas().data.set_index("year")
broods = smsr.brood_table(runs["run"], runs[["age4", "age5", "age6"]], runs["escapement"])

res = smsr.srr("recruits ~ ricker(spawners)", broods, time="year").fit()
print(res.check())
print(res.derived(spr0=1, method="calibrated", curve="mean"))

profile = res.yield_profile()
print(profile)
profile.plot().savefig("goal.png")
