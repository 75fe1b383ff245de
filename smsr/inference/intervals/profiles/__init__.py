"""Likelihood intervals: the values that fit the data nearly as well as the estimate does.

    deviance(x) = 2 (greatest log-likelihood - greatest log-likelihood with the target held at x)

The interval holds every x whose deviance is within a cut-off. It is found in one of two ways.

- Point by point: refit at many values of one target, and find where the deviance crosses the
  cut-off. This also gives the curve to plot, and any gaps in the interval.
- On the likelihood region: take the least and greatest value of each output among all parameters
  whose deviance is within the cut-off. This gives the same limits, and is quicker for many outputs.
  A likelihood that is too slow for it has `has_region` false.

Words
-----
target    what is profiled: a parameter, given by its position, or a quantity derived from them
output    one of the many values that a `Measure` computes from the parameters
cut-off   the greatest deviance that is allowed
inside    said of a value whose deviance is within the cut-off
limit     an end of an interval. (`Likelihood.limit`, which holds a value, is the solver's word.)
side      0 for the lower limit and 1 for the upper
bound     an end of the range that the model or the user allows
t         a target's value on its link scale, such as the log, where its domain is the whole line
edge      a bound, on the scale of t
Region    one unbroken run of a target's values that are inside. The likelihood region is another
          thing: a set of whole parameter vectors.
closed    a side that ends where the deviance reaches the cut-off. Otherwise it stops at a "bound",
          or is "open" to the end of the domain.
level     a parameter that only moves the whole curve up or down, such as log a
working   parameters on the scale that the likelihood computes with, such as log a for a

Files
-----
What a user gets
    intervals.py          the interval of one target, by whichever way suits it, and its results
    target.py             from a user's name or function to a profile
    of_parameters.py      the intervals of chosen parameters, as `conf_int` gives them
    limits.py             the intervals of many outputs, and their notes
    surface.py            the deviance on a grid of one or two targets
    disagreement.py       the note that says where Wald or delta limits mislead
Where to cut
    cutoffs.py            chi-squared, and the cut-offs that are exact in a linear model
    bootstrap_cutoffs.py  by simulation
    rstar_cutoffs.py      by r*, for autocorrelated errors
    rstar.py              the formula for r*
Point by point
    curve.py              `Profile`, which joins the next four
    axis.py               the scale of t, and its landmarks
    refits.py             the deviance at given values of t
    scan.py               which values to try
    regions.py            from the values tried to limits
    moderate.py           parameters like the fit's, but away from every extreme
On the likelihood region
    calibration.py        chooses each output's cut-off, and finds its limits
    outputs.py            a measure, in the form that the search takes
    many_outputs.py       a short cut for very many outputs
    random_walk.py        wider limits where rho may be 1
"""
