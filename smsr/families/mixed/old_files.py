"""Opening the kinds "mixed fit" and "mixed profile", which hold the search's own coordinates."""

import numpy as np

from smsr._typing import State
from smsr.families.mixed.fit import MixedFit
from smsr.families.mixed.search import Found
from smsr.families.mixed.specification import MixedSpec
from smsr.inference.fitting import request_for
from smsr.inference.intervals.profiles.intervals import Interval, ProfileResults, Target
from smsr.inference.options import fit_options
from smsr.solve import Solution


def restored_fit(state: State) -> MixedFit:
    spec, ranges = next(MixedSpec.restored(state["model"])), state["options"]["ranges"]
    fixed = {name: lower for name, (lower, upper) in ranges.items() if lower == upper}
    bounds = {name: tuple(ends) for name, ends in ranges.items() if name not in fixed}
    options = fit_options(fixed, bounds, reml=state["linearised_at"] is not None)
    request, layout = request_for(spec, options), spec.layout

    if options.reml:
        by_ml = layout.to_working(layout.natural_at(state["linearised_at"]))
        spec = spec.linear_about(by_ml, request)
    likelihood = spec.likelihood
    search = likelihood.search(request.limits(likelihood), ())
    value = -state["llf"] - np.log(spec.endog).sum()
    solution = Solution.empty(1, len(layout.names), information=False)
    likelihood.record(search, Found(state["point"], value, state["converged"]), solution, row=0)
    return MixedFit(spec, options, request, solution)


def restored_profile(state: State) -> ProfileResults:
    return ProfileResults(Interval.of(restored_fit(state["fit"]), Target(state["name"])))
