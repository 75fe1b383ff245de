"""Between the solver's arrays and jets, of any shape, and loops that take plain rows of numbers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from smsr.numerics.jet import Jet, linear_map, total, value_of
from smsr.numerics.types import Array

Term: TypeAlias = Any
"""An array when only the likelihood is wanted, and a jet when its derivatives are too."""
_SHORTEST = 1e-100


def by_rows(
    function: Callable[[list[Term], list[Array]], Term],
    working: Sequence[Term],
    data: Sequence[Array],
) -> Term:
    """A function of flat rows, for working values and data of any batch shape."""
    shape = np.broadcast_shapes(*(np.shape(value_of(x))[:-1] for x in (*working, *data)))

    def flat(x: Array) -> Array:
        return np.broadcast_to(x, (*shape, x.shape[-1])).reshape(-1, x.shape[-1])

    found = function([linear_map(flat, x) for x in working], [flat(x) for x in data])
    return linear_map(lambda x: x.reshape(shape + x.shape[1:]), found)


def inputs_of(parts: Sequence[Term]) -> Array:
    """The parts' values side by side, as (rows, inputs)."""
    return np.ascontiguousarray(np.concatenate([value_of(x) for x in parts], -1))


def with_derivatives(
    parts: Sequence[Term], loop: Callable[[Array], tuple[Array, Array, Array]]
) -> Term:
    """A loop's value, as (rows, 1). It is a jet if any of the `parts` of its inputs is.

    The `loop` takes directions (rows, variables, inputs). It returns its values, its gradients in
    the inputs, and its Hessians along those directions.
    """
    ends = np.cumsum([0, *(value_of(x).shape[-1] for x in parts)])
    pieces = [(x, slice(*ends[k : k + 2])) for k, x in enumerate(parts) if type(x) is Jet]
    keys = sorted({key for x, _ in pieces for key in x.grad})
    directions = np.zeros((len(value_of(parts[0])), len(keys), ends[-1]))
    for part, place in pieces:
        for key, slope in part.grad.items():
            directions[:, keys.index(key), place] = slope
    lengths = np.abs(directions).max(-1, keepdims=True, initial=_SHORTEST)
    values, gradients, hessians = loop(directions / lengths)
    if not keys:
        return values[:, None]
    hessians *= lengths * lengths.swapaxes(1, 2)
    # The chain rule: the inputs' own derivatives, each times the loop's slope in it.
    linear: Term = sum(total(part * gradients[:, place]) for part, place in pieces)
    numbered = list(enumerate(keys))
    second: dict = {(a, b): hessians[:, [i], j] for i, a in numbered for j, b in numbered[i:]}
    return Jet(values[:, None], {}, second) + (linear - linear.value)
