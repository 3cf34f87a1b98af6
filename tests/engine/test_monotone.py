import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import PchipInterpolator

from kmrelay_engine.monotone import interpolate

PIECES = st.lists(st.tuples(st.integers(1, 40), st.just(0.0) | st.floats(1e-6, 1e3)), min_size=1, max_size=12)


@given(PIECES)
def test_equals_scipys_pchip(pieces):
    knots, values = (np.cumsum([0, *column]) for column in zip(*pieces, strict=True))
    expected = PchipInterpolator(knots, values)(np.arange(knots[-1] + 1))
    np.testing.assert_allclose(
        interpolate(knots, values[None] * 1.0, np.arange(knots[-1] + 1.0))[0], expected, rtol=1e-9, atol=1e-12
    )
