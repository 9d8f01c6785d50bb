import numpy as np
import pytest

from beambench.estimators.array.measured_cuts import measured_cut
from tests.closed_forms import closed_form, line_power
from tests.rates import usually

ANGLES = np.arange(-72.0, 73, 3)


@pytest.mark.parametrize("elements", [4, 8, 16])
@pytest.mark.parametrize("aim", [-41, 0, 17, 30])
@usually(0.9, broken=0.6)
def test_three_degree_steps_give_the_closed_form_figures(rng, elements, aim):
    noise = 10 ** rng.normal(0, 0.003, len(ANGLES))
    cut = measured_cut(ANGLES, line_power(ANGLES, elements, aim, 1.3) * noise, aim)
    peak, width, side_lobe = closed_form(elements, aim, 1.3)
    assert cut.peak_deg == pytest.approx(peak, abs=0.4)
    assert cut.width_deg == pytest.approx(width, abs=0.4)
    assert cut.side_lobe_db == pytest.approx(side_lobe, abs=0.3)


def test_two_lobes_that_merge_are_not_smoothed_into_one():
    def power(angles):
        return line_power(angles, 4, -22) + 0.7 * line_power(angles, 4, 18)

    angles, fine = np.arange(-90.0, 91, 10), np.arange(-90, 90, 0.01)
    cut = measured_cut(angles, power(angles))
    assert cut.peak_deg == pytest.approx(fine[power(fine).argmax()], abs=0.5)
    assert cut.peak_db == pytest.approx(10 * np.log10(power(fine).max()), abs=0.1)
    assert cut.scatter_db < 0.5


@usually(0.9, broken=0.6)
def test_noise_on_a_finely_measured_lobe_is_neither_its_peak_nor_a_side_lobe(rng):
    angles = np.arange(-72, 72.1, 0.25)
    noise = 10 ** rng.normal(0, 0.02, len(angles))
    cut, (peak, width, side_lobe) = (
        measured_cut(angles, line_power(angles, 4, 10) * noise),
        closed_form(4, 10),
    )
    assert (cut.peak_deg, cut.width_deg) == pytest.approx((peak, width), abs=0.4)
    assert cut.side_lobe_db == pytest.approx(side_lobe, abs=0.7)


def test_the_order_of_the_readings_gaps_and_repeats_do_not_matter():
    angles = np.random.default_rng(0).permutation(np.r_[ANGLES, ANGLES[::2]])
    power = np.where(angles == 21, np.nan, line_power(angles, 4, 20))
    assert measured_cut(angles, power).peak_deg == pytest.approx(closed_form(4, 20)[0], abs=0.1)


def test_a_whole_turn_is_joined_at_its_ends():
    angles = np.arange(0.0, 361, 3)
    cut = measured_cut(angles, line_power(angles, 8, -4))
    peak, width, _ = closed_form(8, -4)
    assert ((cut.peak_deg + 180) % 360 - 180, cut.width_deg) == pytest.approx((peak, width), 0.01)


def test_a_lobe_that_runs_past_the_end_has_no_peak_and_no_width():
    cut = measured_cut(ANGLES[:30], line_power(ANGLES[:30], 4, 30), 30)
    assert (cut.peak_deg, cut.width_deg) == (None, None)


def test_of_equal_lobes_the_one_at_the_aim_is_the_main_one():
    power = np.cos(np.radians(4 * ANGLES)) ** 2
    assert measured_cut(ANGLES, power, 40).peak_deg == pytest.approx(45, abs=0.2)  # not 0 or -45


@pytest.mark.parametrize("power", [np.zeros(49), np.r_[1, 2, np.full(47, np.nan)]])
def test_too_few_readings_make_no_cut(power):
    assert measured_cut(ANGLES, power) is None
