"""Independent Markov chains, whose proposals all come from one mixture that is shaped first.

A proposal that does not depend on the chain's state can be evaluated in one large batch, which is
how the likelihoods are quick. It also jumps between separate peaks in one step.

1. *Shaping* (Cappe et al. 2008). Draw from the mixture q, and weigh each point by w = p / q, with p
   the posterior. Fit a new mixture to the weighted points, and repeat. While a few points have
   nearly all the weight, w is raised to a power below 1, so that q moves only a part of the way.
2. *Running* (Liu, Liang and Wong 2000). With q held, each step draws several tries, and picks one
   in proportion to w. With W their total, the chain moves there with the chance

       min(1, W / (W - w[picked] + w[present]))

   That leaves p exactly as it is, however poor q may be. A poor q shows as chains that stick.
3. *Checking*. If the chains have not converged they are thrown away. q is shaped again, with their
   tries too, and new chains are run with more tries to a step, as far as the budget allows.

References
----------
Cappe, O., Douc, R., Guillin, A., Marin, J.-M. and Robert, C. P. (2008). Adaptive importance
sampling in general mixture classes. Statistics and Computing 18, 447-459.
Liu, J. S., Liang, F. and Wong, W. H. (2000). The multiple-try method and local optimization in
Metropolis sampling. Journal of the American Statistical Association 95, 121-134.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smsr.inference.posterior.proposal import Proposal, Straightening
from smsr.numerics.convergence import effective_size, rhat
from smsr.numerics.mixture import Mixture, effective_count
from smsr.numerics.types import Array, Mask

CHAINS = 4
GREATEST_RHAT, LEAST_SIZE = 1.01, 400
_WARM_UP = 30
"""Steps of each chain that are thrown away. It starts from the pick of its own first tries."""

_MOST_SHAPINGS = 14
_LEAST_POINTS, _POINTS_PER_DIMENSION, _POINTS_PER_PAIR = 2000, 200, 12
_LEAST_EFFECTIVE_PER_DIMENSION, _LEAST_EFFECTIVE = 12, 80
_GOOD_SHARE, _WORTHWHILE_GAIN = 0.55, 1.12
"""Shaping ends once this share of its points is effective, or once the share has levelled off."""
_FAIR_SHARE = 0.8
"""A share below this, over the root of the number of dimensions, has not levelled off."""
_ROUNDS_KEPT, _NEAR_ENOUGH = 3, 0.01
"""A round with less than this effective share was too far off to be of use to the next."""
_FIRST_SHARE = 0.18
"""The first run counts on at least this, since one heavy point can spoil the estimate."""
_MOST_RUNS = 5

LogDensity = Callable[[Array], Array]


class Budget(NamedTuple):
    """What a run may spend."""

    wanted_size: float
    """The effective size to aim at, which should be well above the least."""
    most_tries: int
    """Evaluations of the density in one run."""


class _Weighed(NamedTuple):
    points: Array
    log_weights: Array

    @classmethod
    def drawn(
        cls, proposal: Proposal, density: LogDensity, count: int, rng: np.random.Generator
    ) -> "_Weighed":
        points = proposal.draw(count, rng)
        return cls(points, density(points) - proposal.log_density(points))

    def weights(self, power: float = 1.0) -> Array:
        return np.exp(power * (self.log_weights - self.log_weights.max()))

    @property
    def effective_share(self) -> float:
        return effective_count(self.weights()) / len(self.points)

    def tempered_weights(self) -> tuple[Array, bool]:
        """Those of the greatest power that leaves enough points, and whether that is 1."""
        wanted = max(_LEAST_EFFECTIVE_PER_DIMENSION * self.points.shape[1], _LEAST_EFFECTIVE)
        wanted = min(wanted, np.isfinite(self.log_weights).sum() // 2)
        power = 1.0
        while effective_count(self.weights(power)) < wanted and power > 1e-12:
            power *= 0.7
        return self.weights(power), power == 1


class NowhereToStart(Exception):
    """Almost no point near the fit is possible."""


class Sampler:
    """Holds the proposal, and the latest weighted points that it was shaped to."""

    def __init__(self, first_guess: Mixture, is_sd: Mask, rng: np.random.Generator):
        self.is_sd, self.size, self.rng = is_sd, len(is_sd), rng
        self.proposal = Proposal(Straightening.none(self.size), first_guess)
        self.effective_share = 0.0
        self._clouds: list[tuple[Array, Array]] = []

    def shape(
        self, density: LogDensity, most_rounds: int = _MOST_SHAPINGS, share: float = 1.0
    ) -> None:
        """Step 1. A slow density can afford only a `share` of the usual points."""
        count = int(
            share
            * max(_LEAST_POINTS, _POINTS_PER_DIMENSION * self.size, _POINTS_PER_PAIR * self.size**2)
        )
        # The last points that were shaped to another density still steady the first round.
        self.effective_share, self._clouds = 0.0, self._clouds[-1:]
        for _ in range(most_rounds):
            before = self.effective_share
            is_untempered = self._learn(_Weighed.drawn(self.proposal, density, count, self.rng))
            # One heavy point can make a round look poor, and it is then worth learning from.
            has_levelled_off = before / 2 < self.effective_share < _WORTHWHILE_GAIN * before
            has_levelled_off &= self.effective_share > _FAIR_SHARE / np.sqrt(self.size)
            if is_untempered and (self.effective_share > _GOOD_SHARE or has_levelled_off):
                return

    def _learn(self, weighed: _Weighed) -> bool:
        """Fit the proposal anew. Returns whether the weights could be used as they were."""
        if np.isfinite(weighed.log_weights).sum() < 4 * self.size + 4:
            raise NowhereToStart
        weights, is_untempered = weighed.tempered_weights()
        self.effective_share = weighed.effective_share
        # Each round counts by its effective number of points.
        cloud = weighed.points, weights / weights.sum() * effective_count(weights)
        clouds = [*self._clouds[1 - _ROUNDS_KEPT :], cloud]
        points, pooled = map(np.concatenate, zip(*clouds, strict=True))
        if is_untempered or self.effective_share > _NEAR_ENOUGH:
            self._clouds = clouds
        self.proposal = Proposal.fitted(points, pooled, self.is_sd, self.rng)
        return is_untempered

    def converged_chains(
        self, density: LogDensity, steps: int, budget: Budget, is_hopeless: Callable[[Array], bool]
    ) -> Array:
        """Steps 2 and 3. Returns the last chains (chains, steps, dimensions), converged or not.

        `is_hopeless` tells from some chains that there is no posterior to converge to.
        """
        total_steps, wanted = CHAINS * (steps + _WARM_UP), budget.wanted_size
        self.effective_share = max(self.effective_share, _FIRST_SHARE)
        for runs_left in reversed(range(_MOST_RUNS)):
            # A chain repeats its heavy points, so it is about half as good as the weights are.
            needed = min(2 * wanted / max(self.effective_share, 1e-6), budget.most_tries)
            tries = int(np.ceil(needed / total_steps))
            weighed = _Weighed.drawn(self.proposal, density, total_steps * tries, self.rng)
            chains = _run(weighed, tries, self.rng)[:, _WARM_UP:]
            is_done = not runs_left or has_converged(rhat(chains), effective_size(chains))
            if is_done or is_hopeless(chains):
                break
            self._learn(weighed)
            wanted *= 2
        return chains


def has_converged(rhats: Array, sizes: Array) -> bool:
    return bool((rhats < GREATEST_RHAT).all() and (sizes > LEAST_SIZE).all())


def _run(weighed: _Weighed, tries: int, rng: np.random.Generator) -> Array:
    """Share out the weighed points among the chains' steps, and take those steps."""
    log_weights = weighed.log_weights.reshape(-1, CHAINS, tries)
    weights = np.exp(log_weights - log_weights.max((0, 2), keepdims=True))
    running_totals = weights.cumsum(-1)
    totals = running_totals[..., -1]
    picked = (running_totals < totals[..., None] * rng.random((*totals.shape, 1))).sum(-1)
    rows = np.arange(totals.size).reshape(totals.shape) * tries + picked
    own, uniforms = weights.ravel()[rows], rng.random(totals.shape)

    visited = np.empty(totals.shape, int)
    for chain in range(CHAINS):
        first = int(np.argmax(own[:, chain] > 0))
        row, present = rows[first, chain], own[first, chain]
        each = (x[:, chain].tolist() for x in (rows, own, totals, uniforms))
        for step, (tried, weight, total, uniform) in enumerate(zip(*each, strict=True)):
            if uniform * (total - weight + present) < total:
                row, present = tried, weight
            visited[step, chain] = row
    return weighed.points[visited.T]
