"""A pressure sensor stays a true witness of its tank's level, whatever it has been through."""

from random import Random

import pytest

from pumpwise.controller.estimation.pressure_check import Sample, Witness

SAMPLES_A_DAY = 288


def watched(days, error_m):
    """A noisy sensor, whose pump is on and off by turns. `error_m` is the level's, by sample."""
    witness, random = Witness(), Random(1)
    for n in range(days * SAMPLES_A_DAY):
        loss_m, per_level = (5.0, 0.6) if n // 30 % 2 else (-2.0, 1.0)
        false = n > SAMPLES_A_DAY and n % 400 < 100  # as when a zone's meter reads wrong
        residual_m = 0.4 + 0.1 * loss_m - per_level * error_m(n) - 2 * false + random.gauss(0, 0.25)
        sample = Sample(
            residual_m=residual_m, loss_m=loss_m, per_level=per_level, doubt_m=0, upset=False
        )
        witness.update(300.0 * n, sample)
    return witness


def test_weeks_of_noise_and_upsets_leave_its_datum_where_it_was():
    witness = watched(18, lambda _: 0.0)
    assert witness.state[0] == pytest.approx(0.4, abs=0.05) and abs(witness.error_m) < 0.2


def test_a_slow_drift_of_the_level_is_not_put_down_to_the_sensor():
    witness = watched(8, lambda n: max(n / SAMPLES_A_DAY - 3, 0) * 0.2)
    assert witness.error_m == pytest.approx(1.0, abs=0.25)


def feed(witness, first, count, residual_m, loss_m):
    for n in range(first, first + count):
        sample = Sample(residual_m=residual_m, loss_m=loss_m, per_level=1, doubt_m=0, upset=False)
        witness.update(300.0 * n, sample)


def test_a_sudden_fall_of_pressure_proves_nothing_until_it_has_passed():
    witness = Witness()
    feed(witness, 0, 50, 0.0, -2)
    feed(witness, 50, 20, -3.0, -2)
    assert witness.has_fallen
    feed(witness, 70, 2, 0.0, -2)
    assert not witness.is_disturbed and abs(witness.error_m) < 0.2


def test_a_friction_that_was_learnt_wrongly_is_put_right_when_a_pump_switches():
    witness = Witness(state=(0.0, -0.5, 2.0), covariance=((1e-4, 0, 0), (0, 1e-4, 0), (0, 0, 0.01)))
    feed(witness, 0, 50, 0.0, -4)
    feed(witness, 50, 5, 0.0, 5)
    assert abs(witness.error_m) < 0.3 and abs(witness.state[1]) < 0.1


def test_a_mended_sensor_shows_what_the_level_drifted_meanwhile_though_a_pump_has_switched():
    witness = Witness()
    feed(witness, 0, 50, 0.0, -2)
    feed(witness, 50, 20, -30.0, -2)
    feed(witness, 70, 5, 1.4, 2)
    assert not witness.is_disturbed and witness.error_m < -0.7
