"""ICES reference points for a simulated stock, averaged over curves, and a projection."""

import smsr

data = smsr.datasets.simulated_stock.load_pandas().data
schedule = smsr.AgeSchedule(smsr.datasets.simulated_ages.load_pandas().data, fbar=(3, 6))
curves = ("ricker", "bevholt", "segreg")
models = smsr.compare([smsr.srr(f"rec ~ {x}(ssb)", data, time="year", ar=1).fit() for x in curves])

table = models.ices_points(schedule, nrep=300)
print(table)
table.plot().savefig("ices.png")

numbers = 30_000 * schedule.numbers_per_recruit(F=0.3)
print(models.project(10, F=table.rule, schedule=schedule, numbers=numbers, nrep=300, rng=1))
