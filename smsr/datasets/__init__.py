"""Example data. Each module has ``load_pandas()``, whose ``data`` is a DataFrame.

``plaice`` is real. The others are simulated, and give their true values as ``TRUE_PARAMS``.
"""

from smsr.datasets import (
    plaice,
    simulated_ages,
    simulated_effort,
    simulated_fishery,
    simulated_index,
    simulated_salmon,
    simulated_stock,
    simulated_stocks,
)

__all__ = [
    "plaice",
    "simulated_ages",
    "simulated_effort",
    "simulated_fishery",
    "simulated_index",
    "simulated_salmon",
    "simulated_stock",
    "simulated_stocks",
]
