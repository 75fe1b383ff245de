import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

from smsr.numerics.differences import lifted
from smsr.numerics.functions import expm1_ratio, log1p_ratio, softplus
from smsr.numerics.jet import dense, variable
from smsr.numerics.roots import root_near

FUNCTIONS = [
    lambda x, y: np.log1p(x * y) / np.sqrt(y) - 2 / x,
    lambda x, y: x**y + 0.2**x + np.tanh(x - y) ** 2,
    lambda x, y: special.gammaln(x + y) * np.sinh(x) * np.arcsinh(y),
    lambda x, y: softplus(x * 9 - y * 9) + np.expm1(-x) * np.minimum(y, 5.0),
    lambda x, y: expm1_ratio((x - y) * 0.01) * log1p_ratio(x * y * 0.001),
]


@pytest.mark.parametrize("function", FUNCTIONS)
@given(st.floats(0.3, 2), st.floats(0.3, 2))
def test_derivatives_match_differences(function, x, y):
    jets = [variable(np.array([value]), j) for j, value in enumerate((x, y))]
    with np.errstate(all="ignore"):
        gradient = approx_fprime(np.array([x, y]), lambda p: function(*p), centered=True)
        hessian = approx_hess3(np.array([x, y]), lambda p: function(*p))
        for found in (function(*jets), lifted(function, jets)):
            assert_allclose(dense(found, [0, 1])[1][0], gradient, rtol=1e-5, atol=1e-6)
            assert_allclose(dense(found, [0, 1])[2][0], hessian, rtol=1e-3, atol=1e-4)


def test_roots_are_found_and_jumps_are_not_mistaken_for_them():
    with np.errstate(all="ignore"):
        cubes = root_near(lambda x: x**3 - np.array([8.0, -1000.0, 1e9]), np.zeros(3), -50, 50)
        step = root_near(lambda x: np.sign(x - 0.4), np.zeros(1), -5, 5)
    assert_allclose(cubes, [2, -10, np.nan], rtol=1e-13)
    assert np.isnan(step)
