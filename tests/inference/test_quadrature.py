import numpy as np
import pytest
from scipy import stats

import bayesline as bl
from bayesline.inference.quadrature import Density


@pytest.mark.parametrize("centre", [-300.3, -4, 0, 1.2345, 70])
@pytest.mark.parametrize("width", [1e-6, 1e-2, 30])
def test_a_peak_is_found_wherever_it_lies(centre, width):
    normal = stats.norm(centre, width)
    density = Density(lambda u: normal.logpdf(u) - 5000, np.zeros_like)
    assert density.log_total == pytest.approx(-5000, abs=1e-7)
    assert density.quantile([0.1, 0.99]) == pytest.approx(normal.ppf([0.1, 0.99]), abs=1e-6 * width)


def test_two_narrow_peaks():
    first, second = stats.norm(-9.1, 0.003), stats.norm(2.7, 0.001)
    density = Density(lambda u: np.logaddexp(first.logpdf(u), second.logpdf(u)), np.zeros_like)
    assert density.log_total == pytest.approx(np.log(2), abs=1e-10)
    assert density.cdf(0)[0] == pytest.approx(0.5, abs=1e-10)


def test_a_mean_that_comes_from_the_tail():
    assert Density(stats.norm(0, 8).logpdf, lambda u: u, -100, 200).mean == pytest.approx(
        np.exp(32)
    )


@pytest.mark.parametrize(("M", "detections"), [(20, 0), (200, 20), (2000, 400), (1e6, 1e5)])
def test_the_stored_curves_integrate_to_one(M, detections):
    result = bl.compare(bl.Summary(M, int(detections)))
    for name in ("exact_density", "linear_density"):
        assert result[name].integrate("frequency") == pytest.approx(1, abs=2e-3)
