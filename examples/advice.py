"""Reference points and a projection at Fmsy, for a simulated age-structured stock."""

import smsr

data = smsr.datasets.simulated_stock.load_pandas().data
schedule = smsr.AgeSchedule(smsr.datasets.simulated_ages.load_pandas().data, fbar=(3, 6))
res = smsr.srr("rec ~ ricker(ssb)", data, time="year", ar=1).fit()

points = res.reference_points(schedule)
print(points)
points.plot().savefig("equilibrium.png")

numbers = 30_000 * schedule.numbers_per_recruit(F=0.3)
future = res.project(15, F=points.loc["msy", "F"], schedule=schedule, numbers=numbers, rng=1)
print(future)
future.plot(limit=20_000).savefig("projection.png")
