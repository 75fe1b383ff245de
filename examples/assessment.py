"""From a file of catches and indices to next year's catch advice, as ICES gives it from spict.

The fishery is simulated. For your own, name your file and its columns below.
"""

import matplotlib.pyplot as plt

import smsr
from smsr.priors import lognormal

# The file: a row for each year, with an empty cell where nothing was observed.
smsr.datasets.simulated_fishery.load_pandas().data.to_csv("simulated_fishery.csv", index=False)
data = smsr.read_data("simulated_fishery.csv")

# The fit. The survey is at the start of the year, and the cpue in its middle.
model = smsr.production(
    "survey + cpue ~ schaefer(catch)", data, time="year", continuous=True, timing={"cpue": 0.5}
)
priors = {
    "r": lognormal(median=0.5, log_sd=0.5),
    "process_sd": lognormal(median=0.15, log_sd=0.5),
    "catch_sigma": lognormal(median=0.1, log_sd=0.5),
}
res = model.fit(priors=priors)
print(res.summary())

# Can it be accepted?
print(res.check())
print(res.hindcast(5))

# The status, and the advice for the year after one interim year.
print(res.derived(stochastic=True))
print(res.catch_advice(fractile=0.35, trigger=0.5, limit=0.3, interim=1, catches=[800, 1200]))

# Further ahead, with the interim year's catch known.
options = res.catch_options([600, 800, 1000, 1200], years=8, interim=[1100])
print(options.kobe_matrix())

figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
res.plot_biomass(axes[0, 0])
res.plot_fishing(axes[0, 1])
res.plot_kobe(axes[1, 0])
options.plot_matrix(axes[1, 1])
figure.savefig("assessment.png")
res.save("assessment.json")
