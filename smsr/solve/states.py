"""What is unseen about a stock, beside its parameters: a biomass path, a drifting level.

A vector of working values holds the parameters. It may go on with values of the states, and a
family's equations then use those in place of the states' expected values. So a draw of the
parameters with their states is one longer vector, and any function of the model takes it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from smsr.numerics.parameters import Quantity
from smsr.numerics.types import Array, Numbers

if TYPE_CHECKING:
    from smsr.solve.likelihood import Likelihood


class States:
    """All that a tool may ask about the states. This base class is for a model that has none."""

    are_sampled = False
    """Whether limits of what depends on the states come from draws, and not from a profile."""
    depend_on_sigma = False
    """Whether the errors' sds always move the states, and with them every derived quantity."""

    def __init__(self, likelihood: Likelihood):
        self.likelihood = likelihood

    def draw(self, working: Array, rng: np.random.Generator) -> Array:
        """Each row of working values, followed by a draw of the states given it and the data."""
        return working

    def draw_for_refits(
        self, refits: Array, best: Array, level_is_free: bool, rng: np.random.Generator
    ) -> Array:
        """`draw`, for parameters that were fitted to other data. `best` is the real data's fit."""
        return self.draw(refits, rng)

    def moved_with(self, drawn: Array, further: Array) -> Array:
        """Parameters `further` towards a limiting model, with the states of `drawn` moved along."""
        return np.concatenate([further, drawn[..., further.shape[-1] :]], -1)

    def shifted(self, working: Array, sds: float) -> Array | None:
        """Working values, followed by the states at some of their own sds from their means.

        The delta method adds this spread to the parameters'. None if there is none to add.
        """
        return None

    def as_parameters(self) -> Likelihood:
        """The likelihood with a further working value for each state that can be profiled."""
        return self.likelihood

    def level(self, working: Sequence[Array], every_year: bool = False) -> Numbers:
        """What the states add to the log mean, at the last observation or at each."""
        return 0.0

    def which(self, quantity: Quantity) -> Hashable:
        """What tells apart the state that a quantity depends on: by default, its year."""
        return quantity.state and quantity.state[1]

    def make_random(self, quantity: Quantity) -> bool:
        """Whether a quantity is random even at known parameters.

        It then has no profile, and a prior on it belongs inside the integral over the states.
        """
        return False


class SampledStates(States, ABC):
    """A path of states, such as the log biomass of each year, that the likelihood integrates over.

    A family gives their `moments` and a way to `sample` them. The tools then draw the parameters in
    proportion to the likelihood, and a path for each.
    """

    are_sampled = True

    @abstractmethod
    def moments(self, working: Array) -> tuple[Array, Array]:
        """The mean and the sd of each state given the data, both of shape (..., states)."""

    @abstractmethod
    def sample(self, working: Array, rng: np.random.Generator) -> Array:
        """A draw of the states (..., states) given the data, for each row of parameters."""

    def parameters_of(self, working: Array) -> Array:
        return working[..., : len(self.likelihood.parameters)]

    @np.errstate(all="ignore")
    def draw(self, working: Array, rng: np.random.Generator) -> Array:
        parameters = self.parameters_of(working)
        return np.concatenate([parameters, self.sample(parameters, rng)], -1)

    def shifted(self, working: Array, sds: float) -> Array:
        parameters = self.parameters_of(working)
        mean, sd = self.moments(parameters)
        return np.concatenate([parameters, mean + sds * sd], -1)

    def make_random(self, quantity: Quantity) -> bool:
        return quantity.state is not None
