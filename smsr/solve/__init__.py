"""The global search. `solve` is its one entry; `solve_if_above` only lets it give up early."""

from smsr.solve.problem import Prior, Problem, Solution
from smsr.solve.search import solve, solve_if_above

__all__ = ["Prior", "Problem", "Solution", "solve", "solve_if_above"]
