"""The search for the global maximum of a likelihood. `solve` is its entry.

The steps of a fit
------------------
1. Sort the fixed values and bounds into those that a box can express, and the rest (`box`).
2. Write down the function to minimise (`objective`). If a derived quantity is fixed, one
   coordinate is solved for so that the quantity keeps its value (`elimination`).
3. Evaluate it over a grid (`screen`), with the linear coordinates set by least squares
   (`regression`).
4. Start from the grid's peaks (`starts`, `lattice`, `pieces`), and from the fits of simpler
   models (`search`).
5. Run Newton's method from every start (`newton`). Carry on where it stalls on a kink or a ridge
   (`polish`), or on the way to a limiting model (`limiting`).
6. If the best fit breaks a bound that is not in the box, search again on that bound (`search`).
7. Take the best candidate (`candidates`), and work out its covariance (`information`).

A family with a faster search of its own gives it as `Likelihood.maximise`, in place of all these.
Or it gives `Likelihood.own_peaks`, in place of steps 3 and 4.

Glossary
--------
natural value, working value, coordinate
    A parameter as it is reported, as the equations take it, and as the search moves it.
position
    The number of a parameter or a coordinate. It is called ``j`` in short loops.
quantity
    A function of the parameters, such as MSY.
objective
    Minus the log-likelihood, plus any penalty from priors. Less is better.
point, value
    A full set of coordinates, and the objective there.
peak
    A local maximum of the likelihood, and so a local minimum of the objective.
batch, row
    Many problems are solved at once, such as the replicates of a bootstrap. Each is a row.
sets
    An axis of length 1 where all rows share the same data or nodes, and otherwise one per row.
level
    A coordinate that only shifts the log mean, such as log a or log q.
limit
    A `Limit`: the lower and upper bound of a parameter or a quantity. Equal bounds hold it fixed.
box, edge
    The range of each coordinate, and an end of such a range.
far edge, limiting model
    An edge that stands for infinity, and the simpler model that is reached there. For example,
    a Beverton-Holt curve becomes constant recruitment as a and b grow together.
pending limit
    One that the box cannot express, so that it is checked after the search.
grid, lattice, node
    The values to try for each coordinate, all their combinations, and one combination.
slice
    The points that share the value of some coordinates.
hint, start, candidate
    Working values that a caller suggests, a point where Newton's method begins, and one where
    it ends.
leader
    A candidate that is the best of its row, or nearly so.
margin
    How much worse than the best a value may be and still be followed up.
ceiling
    A value of the objective above which the caller has no use for a result.
kink, piece
    A place where the slope jumps, as when a hockey stick's breakpoint passes an observed stock
    size, and the smooth stretch between two such places.
wall, ridge
    The border of impossible parameters, such as those at which the catches exhaust the stock,
    and the thin, curved band of good fits that can run beside it.
mean, tactics
    A family's equation for the expected response, and its advice on how to search that.
stand-in
    A smooth version of a mean that has kinks.
substitution
    A quantity held at a value, with the coordinate that is solved for to keep it there.
jet
    A number that carries its first and second derivatives through a calculation.
"""

from smsr.solve.likelihood import Likelihood
from smsr.solve.prior import Prior
from smsr.solve.search import solve
from smsr.solve.solution import Solution

__all__ = ["Prior", "Likelihood", "Solution", "solve"]
