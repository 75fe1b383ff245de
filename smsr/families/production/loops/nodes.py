"""The lattice that the search of a model with observation error starts from.

The best fit is often within a hair of the smallest stock that can supply the catches. So for each
r, p and first depletion that size is found first, and the nodes are laid by their distance above
it. Their paths do not depend on the indices, so a whole bootstrap shares them.
"""

from math import log

import numpy as np

from smsr.families.production.dynamics.design import Beliefs, Data, Dynamics, Surveys
from smsr.families.production.loops.compiling import compiled
from smsr.families.production.loops.objective import SUMS, Fitted, of_indices, of_priors, run
from smsr.families.production.loops.vectors import move_within
from smsr.numerics.types import Array

_BISECTIONS = 52
_ALL_BUT_GONE = 1e-3
"""A stock that ends with this share of its first biomass, and of the year before's, is near enough
to the smallest."""


@compiled
def lay_nodes(
    dynamics: Dynamics,
    catch: Array,
    box: Array,
    lever: Array,
    bases: Array,
    reach: Array,
    rooms: Array,
) -> tuple[Array, Array]:
    """The nodes (bases, rooms, parameters), and their log biomass: NaN for a node of no use.

    Each base is moved along the lever, within its `reach` (bases, 2), until it just supplies the
    catches. Its nodes are the `rooms` further on, which must rise.
    """
    biomass, no_slopes = np.zeros(len(catch) + 1), np.zeros((len(catch) + 1, 0))
    nodes = np.zeros((len(bases), len(rooms), bases.shape[1]))
    log_biomass = np.zeros((len(bases), len(rooms), len(biomass)))
    log_biomass.fill(np.nan)
    for b in range(len(bases)):
        too_small, enough = reach[b, 0], reach[b, 1]
        doubt = 0.0
        for _ in range(_BISECTIONS):
            middle = (too_small + enough) / 2
            move_within(box, bases[b], lever, middle, nodes[b, 0])
            if run(dynamics, catch, nodes[b, 0], biomass, no_slopes) >= 0:
                too_small = middle
                continue
            enough = middle
            if biomass[-1] < _ALL_BUT_GONE * min(biomass[0], biomass[-2]):
                doubt = enough - too_small
                break

        for k in range(len(rooms)):
            move_within(box, bases[b], lever, enough + rooms[k], nodes[b, k])
            # Rooms that are lost in the doubt about the smallest size would all be one node.
            is_distinct = k == len(rooms) - 1 or rooms[k + 1] > _ALL_BUT_GONE * doubt
            if is_distinct and run(dynamics, catch, nodes[b, k], biomass, no_slopes) < 0:
                for t in range(len(biomass)):
                    log_biomass[b, k, t] = log(biomass[t])
    return nodes, log_biomass


@compiled
def values_at(
    surveys: Surveys, beliefs: Beliefs, data: Data, nodes: Array, shapes: Array, log_biomass: Array
) -> Array:
    """The objective (data sets, nodes). Here the nodes are in rows, each with its p."""
    values = np.zeros((len(data.response), len(nodes)))
    values.fill(np.inf)
    count = len(surveys.year)
    fitted = Fitted(np.zeros(count), np.zeros(count), np.zeros((data.log_sigma_box.shape[2], SUMS)))
    for k in range(len(nodes)):
        if not log_biomass[k, 0] < np.inf:
            continue
        for row in range(len(values)):
            shift = data.shift[row]
            values[row, k] = of_indices(surveys, data, row, nodes[k], log_biomass[k], fitted)
            values[row, k] += of_priors(beliefs, shift, nodes[k], shapes[k], log_biomass[k])
    return values
