import numpy as np
import pytest

from beambench.estimators import estimate, loss_db
from beambench.estimators.posterior.steady import laplace
from beambench.estimators.posterior.steady.readings import scaled_readings
from beambench.estimators.posterior.steady.shifters import Shifters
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


@pytest.mark.parametrize("in_room", [0.0, 1.0])
@pytest.mark.parametrize("count", [5, 40])  # fewer looks than parameters, and more
def test_draws_have_the_covariance_that_finite_differences_give(count, in_room):
    rng, elements = np.random.default_rng(0), 4
    weights, offsets = random_phases(rng, count, elements), rng.normal(size=(5, elements))
    anchor, size = np.exp(1j * rng.normal(size=elements)), laplace.COMMON + 4 + 2 * elements
    ring, shapes = np.exp(2j * np.pi * np.arange(8) / 8), rng.normal(size=(2, 8, 2))
    states = np.floor(np.angle(weights) * 4 / np.pi + 1e-3).astype(int)
    spread, deviation = np.full(size, 1e-3), 3e-4
    centre = rng.normal(0, 0.3, size) * (np.arange(size) >= laplace.TILT)

    def field(point):
        gain, phase = point[-2 * elements :].reshape(2, -1)
        errors = (1 + gain) * np.exp(1j * phase)
        if in_room:  # here they do not grow with the level
            errors = 1 + (gain + 1j * phase) * np.exp(-point[laplace.LEVEL])
        front = point[laplace.TILT : laplace.LEAK] @ offsets
        return np.exp(point[laplace.LEVEL] + 1j * front) * anchor * errors

    def amplitude(point):
        leak, *common = point[laplace.LEAK : -2 * elements].view(complex)
        return np.abs(weights.conj() * np.exp(shapes[1] @ common)[states] @ field(point) + leak)

    def slopes(function):
        steps = 1e-6 * np.eye(size)
        return (
            np.array([function(centre + each) - function(centre - each) for each in steps]).T / 2e-6
        )

    shifters = Shifters(ring, shapes, np.ones((2, 4)), np.zeros(2))
    looks = scaled_readings(weights, amplitude(centre) ** 2, 0.0, offsets, shifters).looks
    looks = looks._replace(amplitude=amplitude(centre), age=np.zeros(count))
    zero, one = np.zeros(1), np.ones(1, np.intp)
    priors = laplace.Priors(
        anchor[None], spread[None], zero, in_room * one, one, zero, zero, deviation**2 * one
    )
    normal = rng.standard_normal((400, size + count))
    normal = np.linalg.qr(normal - normal.mean(axis=0)).Q * 20  # with exactly unit covariance
    points, fields = laplace.draw(centre[None], priors, looks, np.zeros(400, np.intp), normal)

    # Away from its centre, Student's law is as wide as a normal one of this variance.
    variance = spread**2 + centre**2 / laplace.PRIOR_FREEDOM * (
        np.arange(size) < size - elements * (1 + in_room)
    )
    jacobian = slopes(amplitude) / deviation
    covariance = np.linalg.inv(jacobian.T @ jacobian + np.diag(1 / variance))
    points[:, -2 * elements :] *= np.exp(in_room * points[:, [laplace.LEVEL]])
    assert np.cov(points.T, bias=True) == pytest.approx(covariance, rel=0.01, abs=1e-9)
    assert fields[0] == pytest.approx(field(points[0]), abs=1e-5)
