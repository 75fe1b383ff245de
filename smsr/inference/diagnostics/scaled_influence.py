"""statsmodels' influence class, in a file of its own because it is slow to import."""

import numpy as np
from statsmodels.regression.linear_model import RegressionResults
from statsmodels.stats.outliers_influence import OLSInfluence

from smsr.numerics.types import Array


class ScaledInfluence(OLSInfluence):
    """Of a regression whose columns were divided by their `sizes`. Only dfbeta has their units."""

    def __init__(self, results: RegressionResults, sizes: Array):
        super().__init__(results)
        self._sizes = sizes

    @property
    def hat_matrix_diag(self) -> Array:
        # Rounding can put a row with no leverage just below 0.
        return np.clip(super().hat_matrix_diag, 0.0, 1.0)

    @property
    def dfbeta(self) -> Array:
        return (self.results.params - self.params_not_obsi) / self._sizes
