"""Random numbers that can be repeated."""

import numpy as np

from smsr._typing import Seed


def generator(rng: Seed) -> np.random.Generator:
    """A Generator from a seed, a Generator, a RandomState or None."""
    if isinstance(rng, np.random.RandomState):
        rng = rng.randint(2**31, size=4)
    return np.random.default_rng(rng)


def seeded_chunks(rng: Seed, count: int, size: int) -> list[tuple[np.ndarray, int]]:
    """Seeds and sizes of chunks. They do not depend on the workers, so neither do the results."""
    sizes = [min(size, count - first) for first in range(0, count, size)]
    return list(zip(generator(rng).integers(2**63, size=(len(sizes), 2)), sizes, strict=True))
