"""Many stocks in one model. Their log a are draws from one normal law, and each has its own b.

Words
-----
shared      a parameter of all the stocks, such as mean_log_a or sd_year
own         a parameter that each stock has for itself: its b, and perhaps its sigma
beta        mean_log_a and the mean slopes of the covariates
departure   how far a stock's log a, or a slope that varies, is from its beta. These are the states
            that a draw holds. The years' effects are unseen too, but no draw keeps them
panel       one data set, with a row for each stock
whole       the panel of all the real data. A refit's panel may lack some of its stocks
point       the search's coordinates of every parameter of a panel. They are free of units: sigma's
            is its log, and Ricker's b is multiplied by the stock's greatest spawners
natural     a value as it is reported. The *working* value is the same, but sigma's is its log
fixed       by the user. *Held* also covers what a search or a covariance takes as known
flat        Beverton-Holt curves whose a and b have run to infinity
restriction what turns the likelihood into REML's restricted one. It is no constraint

Files
-----
The equations and the search, for one panel
    layout.py          the parameters, and the position of each
    panel.py           the data
    evaluation.py      the likelihood, with `precision.py` and `shared_effects.py`
    penalties.py       priors
    search.py          the maximum, from `starts.py`, within the edges of `box.py`
    peak.py            what the data settle there
    simulation.py      simulated recruits and departures
What the tools see
    mean.py, likelihood.py, specification.py, fit.py
    reader.py          from a formula and a table, whose `rows.py` are laid end to end
    quantities.py      each stock's derived quantities
    new_rows.py        rows to predict
    one_stock.py       a stock as a fit of its own, for projections and yield profiles
What only many stocks have
    draws.py           the draws behind the intervals of `by_stock.py`
    nesting.py         likelihood-ratio tests of sds
    checks.py, summary.py, figures.py
    old_files.py       saved files of an earlier layout
"""
