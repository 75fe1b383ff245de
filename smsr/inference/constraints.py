"""Linear constraints on the parameters, such as "nao = sst".

Each is a quantity, the sum of coefficient times parameter, which the search holds at a value.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy

from smsr.exceptions import listing
from smsr.numerics.jet import V
from smsr.numerics.mean import Mean
from smsr.numerics.parameters import REAL, Limit, Quantity
from smsr.numerics.types import Array
from smsr.report.text import number
from smsr.solve import Likelihood

_ROUNDING = 1e-12


class Constraint(NamedTuple):
    """The sum of each coefficient times its parameter equals the value."""

    coefficients: dict[str, float]
    value: float

    def __str__(self) -> str:
        terms = [
            f"{'+' if x > 0 else '-'} {'' if abs(x) == 1 else f'{number(abs(x))} '}{name}"
            for name, x in self.coefficients.items()
        ]
        return f"{' '.join(terms).removeprefix('+ ')} = {number(self.value)}"

    def limit(self, likelihood: Likelihood) -> Limit:
        terms = {likelihood.position(name): x for name, x in self.coefficients.items()}
        if max(terms) >= len(likelihood.mean.parameters) or not likelihood.has_region:
            raise ValueError(
                f"Cannot impose {self}. A constraint between parameters is for those of one "
                "stock's curve or dynamics. Others can only be fixed, as in 'sigma = 0.5'."
            )

        def total(mean: Mean, working: Sequence[V]) -> V:
            natural = mean.natural(working)
            return sum(natural[j] * x for j, x in terms.items())  # type: ignore[return-value]

        typical = sum(abs(x) * _unit(likelihood, j) for j, x in terms.items())
        return Limit(Quantity(str(self), total, *REAL, typical, exact=True), self.value, self.value)


@np.errstate(all="ignore")
def _unit(likelihood: Likelihood, position: int) -> float:
    """How far a parameter moves when the search's coordinates go from 0 to 1."""
    mean, size = likelihood.mean, len(likelihood.parameters)
    start, end = (mean.tactics.working([np.full((1, 1), x)] * size, ()) for x in (0.0, 1.0))
    move = np.abs(mean.natural(end)[position] - mean.natural(start)[position]).item()
    return move if 0 < move < np.inf else 1.0


def linear_system(
    given: object, names: pd.Index, what: str, way_on: str = ""
) -> tuple[Array, Array]:
    """R and q of R params = q, from text or matrices as statsmodels takes them."""
    try:
        system = patsy.DesignInfo(list(names)).linear_constraint(given)
    except (patsy.PatsyError, ValueError) as error:
        raise ValueError(
            f"Cannot read the {what} ({getattr(error, 'message', error)}). It must be linear in "
            f"{listing(names, 30)}{way_on}."
        ) from error
    return system.coefs, system.constants[:, 0]


def simplified(
    matrix: Array, values: Array, names: pd.Index, fixed: dict[str, float]
) -> tuple[dict[str, float], list[Constraint]]:
    """The values that the system and `fixed` settle, and the constraints that are left.

    Gauss-Jordan elimination leaves each row a parameter of its own, and drops repeated rows.
    """
    of_fixed = np.eye(len(names))[names.get_indexer(list(fixed))]
    rows = np.c_[np.vstack([of_fixed, matrix]), [*fixed.values(), *values]]
    kept = []
    for number_of_row, row in enumerate(rows):
        if not row[:-1].any():
            if row[-1]:
                raise ValueError("The constraints contradict each other, or the fixed values.")
            continue
        pivot = np.flatnonzero(row)[0]
        row /= row[pivot]
        others = np.arange(len(rows)) != number_of_row
        reduced = rows[others] - np.outer(rows[others, pivot], row)
        rows[others] = np.where(np.abs(reduced) < _ROUNDING * np.abs(rows[others]), 0.0, reduced)
        kept.append(row)

    settled, constraints = {}, []
    for row in kept:
        terms = {names[j]: float(row[j]) for j in np.flatnonzero(row[:-1])}
        if len(terms) == 1:
            settled[next(iter(terms))] = float(row[-1]) + 0.0
        else:
            constraints.append(Constraint(terms, float(row[-1]) + 0.0))
    return settled, constraints
