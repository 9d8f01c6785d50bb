import numpy as np
import pytest
from scipy import integrate, stats

from beambench.estimators.posterior.unmapped import LEVEL_DENSITY, SHAPE, unmapped_log_evidence


def fades(count):
    return stats.expon.ppf((np.arange(count) + 0.5) / count)


def by_quadrature(read, weak=0):
    def likelihood(log_scale):
        law = stats.gamma(SHAPE, scale=np.exp(log_scale))
        return np.prod(law.pdf(read) * read) * law.cdf(read.min()) ** weak

    centre = np.log(read.mean())
    area = integrate.quad(likelihood, centre - 4, centre + 6, epsabs=0)[0]
    return np.log(LEVEL_DENSITY * area)


@pytest.mark.parametrize("unit", [1e-9, 1.0])
def test_the_closed_form_is_the_integral_over_the_level(unit):
    read = unit * fades(6)
    assert unmapped_log_evidence(read) == pytest.approx(by_quadrature(read), abs=1e-3)


def test_a_look_too_weak_to_read_counts_as_under_the_weakest_reading():
    read = fades(12)
    with_weak = unmapped_log_evidence(np.append(read, [0, 0]))
    assert with_weak == pytest.approx(by_quadrature(read, weak=2), abs=0.01)
