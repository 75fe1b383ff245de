"""The steps of the model in continuous time, and what is seen at each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Array, Indices

BIOMASS, FISHING, CATCH = 0, 1, 2
"""The three states, and so the three kinds of observation."""
TRUSTED_GAIN, GREATEST_GAIN = 0.4, 0.6
"""Of the log-likelihood, from bending: see `_approximate` in loops/continuous/batches.py."""


class Timeline(NamedTuple):
    """Each year has `steps` steps. Node 0 is the start of the first year."""

    steps: int
    effort: Array
    """By year, a factor on F. It is 1 as a rule, and 0 in a year without fishing."""
    year: Indices
    """By step, the number of its year."""
    kept: Array
    """By step, the share of the catch so far that still counts: 0 as a year begins, else 1."""
    node: Indices
    kind: Indices
    """By observation, where it is made and which state it sees."""
    data_count: int
    """How many of the observations, from the first, are indices and catches of the user's."""
    in_order: Indices
    first: Indices
    """The observations at node k are in_order[first[k]:first[k + 1]]."""

    @classmethod
    def of(
        cls, steps: int, effort: Array, times: Array, kind: Indices, data_count: int
    ) -> Timeline:
        """`times` are in years from the start. A year's catch is seen as that year ends."""
        step_numbers = np.arange(steps * len(effort))
        # An observation belongs to the step in which it falls. 0.29 * 100 is a hair under 29.
        node = np.floor(times * steps + 1e-9).astype(np.int64)
        # At one node, the catch of the year that has ended comes before any survey.
        in_order = np.lexsort((-kind, node))
        return cls(
            steps=steps,
            effort=np.array(effort, float),
            year=step_numbers // steps,
            kept=np.where(step_numbers % steps == 0, 0.0, 1.0),
            node=node,
            kind=np.array(kind, np.int64),
            data_count=data_count,
            in_order=in_order,
            first=np.searchsorted(node[in_order], np.arange(len(step_numbers) + 2)),
        )
