import numpy as np
import pytest
from numpy.testing import assert_allclose

from smsr.numerics.roots import root_near


@pytest.mark.parametrize("count", [1, 7, 100, 3000])
def test_the_nearest_root_is_found_in_a_batch_of_any_size(count):
    start = np.random.default_rng(1).integers(-9, 9, count) * np.pi + np.linspace(-0.9, 0.9, count)
    assert_allclose(root_near(np.sin, start, -50, 50), np.round(start / np.pi) * np.pi, atol=1e-13)
    steep = root_near(lambda x: np.arcsinh(1e9 * (x - 0.3)), start, -50, 50)
    assert_allclose(steep, 0.3, atol=1e-13)
    assert np.isnan(root_near(lambda x: np.where(x > 0.3, 1.0, -1.0), start, -50, 50)).all()
    assert np.isnan(root_near(np.cosh, start, -50, 50)).all()
