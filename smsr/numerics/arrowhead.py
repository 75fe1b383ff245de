"""Hessians of many groups that meet only through a few shared variables."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smsr.numerics.types import Array, Mask


class Spread(NamedTuple):
    """The inverse of an `Arrowhead`, as the moves that independent standard normals cause."""

    shared: Array
    """(shared, shared directions)."""
    following: Array
    """(groups, own, shared directions): how each group's variables follow those."""
    own: Array
    """(groups, own, own directions)."""


class Arrowhead(NamedTuple):
    """A symmetric matrix with a block for each group. Work on it is linear in the groups."""

    own: Array
    """(groups, own, own)."""
    cross: Array
    """(groups, own, shared)."""
    shared: Array

    def with_latent(self, cross: Array, shared: Array, block: Array) -> Arrowhead:
        """With more shared variables, given their rows against the groups' and the shared."""
        shared = np.pad(shared, [(0, len(self.shared) - len(shared)), (0, 0)])
        whole = np.block([[self.shared, shared], [shared.T, block]])
        return Arrowhead(self.own, np.concatenate([self.cross, cross], -1), whole)

    def plus_diagonal(self, own: Array, shared: Array) -> Arrowhead:
        """With these added to the diagonals: (groups, own), and the first few shared variables."""
        shared = np.pad(shared, (0, len(self.shared) - len(shared)))
        in_blocks = own[..., None] * np.eye(own.shape[-1])
        return Arrowhead(self.own + in_blocks, self.cross, self.shared + np.diag(shared))

    def spread(self, own_held: Mask, shared_held: Mask, damping: float = 0.0) -> Spread:
        """Of the variables that are not held. Raises LinAlgError unless that is definite.

        `shared_held` is of the first few shared variables, and the latent ones are not damped.
        """
        count, own_free = len(shared_held), ~own_held
        free = np.append(~shared_held, np.ones(len(self.shared) - count, bool))
        own = _restricted(self.own, own_free, damping)
        shared = _restricted(
            self.shared, free, np.where(np.arange(len(free)) < count, damping, 0.0)
        )
        own_root = _inverse_root(own) * own_free[..., None]
        pulled = own_root.swapaxes(1, 2) @ (self.cross * free)
        flat = pulled.reshape(-1, len(free))
        root = _inverse_root(shared - flat.T @ flat) * free[:, None]
        return Spread(root, -own_root @ (pulled @ root), own_root)


def _restricted(matrix: Array, free: Mask, damping: Array | float) -> Array:
    unit = np.eye(matrix.shape[-1])
    more = damping * np.maximum(np.abs(matrix.diagonal(0, -2, -1)), 1e-3)
    return np.where(free[..., None] & free[..., None, :], matrix + unit * more[..., None], unit)


def _inverse_root(matrix: Array) -> Array:
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError
    return np.linalg.inv(np.linalg.cholesky(matrix)).swapaxes(-1, -2)
