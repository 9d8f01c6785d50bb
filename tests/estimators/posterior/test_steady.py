import numpy as np
import pytest

from beambench.estimators import estimate, loss_db
from beambench.estimators.posterior.steady import laplace
from beambench.estimators.posterior.steady.readings import scaled_readings
from beambench.hil.study.steady import BENCHES
from tests.rates import usually
from tests.scenes import POSITIONS, random_phases, steered_looks


def sweep(name, looks, rng, **known):
    field = BENCHES[name].draw(rng).field
    power = (np.abs(looks.conj() @ field) ** 2 + 1e-3) * rng.lognormal(0, 0.02, len(looks))
    found = estimate(looks, power, scatter_db=0.1, **known)
    return found, loss_db(np.outer(field, field.conj()), found.beam)


@pytest.mark.parametrize("known", [{"positions": POSITIONS}, {}])
@usually(0.8)
def test_random_phases_settle_a_raw_array(rng, known):
    found, loss = sweep("any_phases", random_phases(rng, 72), rng, **known)
    assert loss < found.loss_bound_db < 0.2
    assert found.paths == ()


@usually(0.8)
def test_enough_random_phases_predict_the_looks_that_are_left_out(rng):
    found, _ = sweep("any_phases", random_phases(rng, 160), rng, positions=POSITIONS)
    assert found.held_out_error_db < 1.5


@usually()
def test_pencil_beams_settle_an_ideal_array(rng):
    found, loss = sweep("ideal", steered_looks(rng, 30), rng, positions=POSITIONS)
    assert loss < found.loss_bound_db < 0.1


@pytest.mark.parametrize("looks", [30, 60])
@usually(0.8, broken=0.5)
def test_pencil_beams_do_not_make_it_sure_of_a_raw_array_or_its_mirror_image(rng, looks):
    found, loss = sweep("any_phases", steered_looks(rng, looks), rng, positions=POSITIONS)
    assert found.loss_bound_db > max(loss - 1, 1)


@pytest.mark.parametrize("count", [5, 40])  # fewer looks than parameters, and more
def test_draws_have_the_covariance_that_finite_differences_give(count):
    rng, elements = np.random.default_rng(0), 4
    weights, offsets = random_phases(rng, count, elements), rng.normal(size=(2, elements))
    anchor, size = np.exp(1j * rng.normal(size=elements)), laplace.GAINS + 2 * elements
    spread, deviation = np.full(size, 1e-3), 3e-4

    def field(point):
        gain, phase = point[laplace.GAINS :].reshape(2, -1)
        tilt = point[laplace.TILT : laplace.GAINS] @ offsets
        return np.exp(point[laplace.LEVEL]) * anchor * (1 + gain) * np.exp(1j * (phase + tilt))

    def slopes(function):
        return np.array([function(step) - function(-step) for step in 1e-6 * np.eye(size)]).T / 2e-6

    amplitude = np.abs(weights.conj() @ anchor)
    looks = scaled_readings(weights, amplitude**2, 0.0, offsets).looks
    looks = looks._replace(amplitude=amplitude, age=np.zeros(count))
    zero, one = np.zeros(1), np.ones(1)
    priors = laplace.Priors(anchor[None], spread[None], 1e6 * one, zero, zero, deviation**2 * one)
    normal = rng.standard_normal((400, size + count))
    normal = np.linalg.qr(normal - normal.mean(axis=0)).Q * 20  # with exactly unit covariance
    drawn = laplace.draw(np.zeros((1, size)), priors, looks, np.zeros(400, np.intp), normal)

    jacobian = slopes(lambda point: np.abs(weights.conj() @ field(point))) / deviation
    covariance = np.linalg.inv(jacobian.T @ jacobian + np.diag(spread**-2))
    change = slopes(lambda point: np.abs(field(point)))
    assert np.abs(drawn).var(axis=0) == pytest.approx(
        np.diag(change @ covariance @ change.T), rel=0.02
    )
