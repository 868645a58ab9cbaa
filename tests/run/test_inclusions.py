"""Inclusions in a tank: the rule that draws no false ones, and the classes of an image."""

import numpy as np
import pytest
from media import adjacent, ring, tank, tank_readings

import fdinverse as fdi
from fdinverse.inversions.survey import SurveyProblem
from fdinverse.results.classes import classes_of

STATIONS = fdi.Stations(ring(8), width=0.3)
X, Y = np.meshgrid(*[np.linspace(-1, 1, 128)] * 2)


def measured(core, gains=1.0, seed=0):
    plain, contacts = adjacent(STATIONS), np.full(8, 0.1)
    before, after = (gains * tank_readings(plain, 0.3, contacts, core=x) for x in (1, core))
    noise = 1e-3 * np.random.default_rng(seed).normal(size=64)
    return adjacent(STATIONS, after + noise, sigma=1e-3, reference=adjacent(STATIONS, before))


@pytest.mark.parallel([1, 2])
def test_detection_finds_a_core_and_nothing_in_noise():
    found, empty = (
        fdi.class_image(fdi.solve(tank(measured(x), fdi.TV()), rule="detection"), (21, 21))
        for x in (3, 1)
    )
    assert found[10, 10] == 1 and found[10, 1] == 0 and np.nanmin(found) == 0
    assert np.nanmax(np.abs(empty)) == 0


def test_detection_needs_total_variation():
    with pytest.raises(fdi.InputError, match="with the tv penalty"):
        fdi.solve(tank(measured(1)), rule="detection")


def test_a_reference_calibrates_each_drive():
    gains = np.repeat(1 + 0.05 * np.sin(np.arange(8.0)), 8)
    stations = fdi.Stations(ring(8), width=0.3, contact=0.1)
    given = measured(3, gains)
    data = adjacent(
        stations, given.values, sigma=1e-3, reference=adjacent(stations, given.before), keep="all"
    )
    assert SurveyProblem(tank(data), degree=2).at_prior.experiments.gains == pytest.approx(
        gains, abs=0.012
    )


def disc(x, radius):
    return np.hypot(X - x, Y) < radius


def test_classes_keep_the_area_of_strong_and_of_weak_inclusions():
    strong, weak = disc(-0.5, 0.3), disc(0.5, 0.35)
    classes = classes_of(0.3 - 4.0 * strong + 0.7 * weak)
    for kind, truth in ((-1, strong), (1, weak)):
        assert np.count_nonzero((classes == kind) != truth) < 0.1 * truth.sum()


def test_classes_drop_a_speck_beside_an_inclusion_but_not_alone():
    speck = 1.0 * disc(0.6, 0.08)
    assert classes_of(speck - 4.0 * disc(-0.3, 0.4)).max() == 0
    assert classes_of(speck).max() == 1
