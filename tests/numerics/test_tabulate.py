import numpy as np
from numpy.testing import assert_allclose

from smsr.numerics.tabulate import Tabulated


def test_smooth_steep_kinked_and_stepped_functions():
    def function(x):
        return np.array([np.sin(x), np.exp(3 * x), np.abs(x - 0.123), 1.0 * (x > np.e)])

    table = Tabulated(function, np.arange(-10.0, 11), np.ones(4))
    x = np.append(np.random.default_rng(0).uniform(-10, 10, 2000), np.e + np.array([-1e-9, 1e-9]))
    assert_allclose(table(x), function(x), rtol=1e-9, atol=1e-9)
    assert_allclose(
        table(np.array([-np.inf, 50.0])), function(np.array([-10.0, 10.0])), atol=1e-9, rtol=1e-9
    )
