"""From catches and two indices to stock status and a catch limit, on simulated data."""

import smsr

data = smsr.datasets.simulated_index.load_pandas().data
res = smsr.production("cpue + survey ~ schaefer(catch)", data, time="year").fit()

print(res.summary())
print(res.derived())
print(res.profile("MSY", correction="calibrated"))
res.plot_biomass().savefig("biomass.png")
res.plot_kobe().savefig("kobe.png")

limit = res.derived().params["Bmsy"]
draws = res.bootstrap(300, rng=1)
for catch in (800, 1000, 1150):
    future = res.project(8, catch=catch, uncertainty=draws, process_sd=0.05, rng=1)
    risk = future.prob_below(limit, cumulative=True).iloc[-1]
    print(
        f"A catch of {catch} t has a {risk:.0%} chance of taking the stock below Bmsy in 8 years."
    )
