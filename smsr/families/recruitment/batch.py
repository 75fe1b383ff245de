"""Fitting many different data sets at once."""

from collections.abc import Hashable, Sequence
from typing import cast

import numpy as np

from smsr.families.recruitment.curves.mean import RecruitmentMean
from smsr.inference.request import Request
from smsr.noise.structure import Noise
from smsr.numerics.batches import padded
from smsr.numerics.types import Array
from smsr.solve import Likelihood, Solution, solve

Task = tuple[Likelihood, Request]
_MOST_IN_BATCH = 120


def batches_of(tasks: Sequence[Task]) -> list[list[int]]:
    """Tasks that can be solved together: the same model and request, and of similar length."""
    alike: dict[Hashable, list[int]] = {}
    for number, (likelihood, request) in enumerate(tasks):
        mean, key = likelihood.mean, cast(Hashable, number)
        if (
            isinstance(mean, RecruitmentMean)
            and not request.priors
            and mean.stock.size <= 500
            and type(likelihood) is Likelihood
        ):
            key = (
                id(mean.curve),
                *mean.effects,
                mean.has_offset,
                getattr(mean, "spr0", 0),
                *request.bounds.items(),
            )
        alike.setdefault(key, []).append(number)
    batches = []
    for numbers in alike.values():
        numbers.sort(key=lambda k: tasks[k][0].response.size)
        batches += [numbers[k : k + _MOST_IN_BATCH] for k in range(0, len(numbers), _MOST_IN_BATCH)]
    return batches


def solve_batch(tasks: Sequence[Task]) -> list[tuple[Solution, list[Solution]]]:
    """Each task's solution and limiting fits."""
    likelihood, request = tasks[0]
    if len(tasks) == 1:
        return [request.solve(likelihood)]
    likelihood = _stacked([task[0] for task in tasks])
    solution = solve(likelihood, request.limits(likelihood), information=True)
    return [(solution.take(slice(k, k + 1)), []) for k in range(len(tasks))]


def _stacked(likelihoods: Sequence[Likelihood]) -> Likelihood:
    ends = np.cumsum([each.response.shape[1] for each in likelihoods])
    picks, present = padded(np.split(np.arange(ends[-1]), ends[:-1]))

    def stack(parts: list[Array]) -> Array:
        return np.concatenate(parts, -1)[..., 0, :][..., picks]

    means = [cast(RecruitmentMean, each.mean) for each in likelihoods]
    noises = [each.noise for each in likelihoods]
    gaps = None if noises[0].ar is None else stack([np.asarray(x.gaps) for x in noises]) * present
    with np.errstate(all="ignore"):
        stock, covariates = stack([x.stock for x in means]), stack([x.covariates for x in means])
        recruits = np.concatenate([x.span.recruits for x in means])
        mean = means[0].rebuilt(stock, recruits, covariates, present)
    noise = Noise(
        noises[0].law, stack([x.weights for x in noises]) * present, gaps, step=noises[0].step
    )
    return Likelihood(mean, noise, stack([each.response for each in likelihoods]))
