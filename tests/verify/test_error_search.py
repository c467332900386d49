"""The searches for a peak, on curves whose peak is known."""

import numpy as np
import pytest

from rprbt_cli.verify.manyport.spans import scan_impedances
from rprbt_cli.verify.peaks import highest


@pytest.mark.parametrize("peak", [-4, 1, 7])
def test_the_scan_of_impedances_follows_the_error_just_past_its_peak(peak):
    def errors_at(decades):
        x = 10.0 ** (np.array(decades) - peak)
        return list(2 * x / (1 + x**2))

    errors = scan_impedances(errors_at, range(-1, 5))

    assert sorted(errors) == list(range(min(-1, peak - 1), max(4, peak + 1) + 1))


def test_a_peak_between_samples_overtakes_a_lower_one_that_was_hit():
    def curve(omega):
        return np.maximum(0.9 / (1 + (omega - 3) ** 2), 1 / (1 + 4 * (omega - 7.4) ** 2))

    grid = np.arange(1.0, 11)

    assert highest(curve, grid, curve(grid)) == pytest.approx((7.4, 1.0), rel=3e-3)
