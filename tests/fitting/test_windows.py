"""Fixed dipoles in a window of time, in a layered disc."""

import numpy as np
import pytest
from heads import MODEL, RING, TWO, in_disc, layers

import fdinverse as fdi

TIMES = np.linspace(0.001, 0.1, 100)
HISTORIES = np.array(
    [np.sin(2 * np.pi * 10 * TIMES + 0.3), np.exp(-(((TIMES - 0.06) / 0.015) ** 2))]
)
DIPOLES = np.reshape(TWO, (2, 4))
CLEAN = HISTORIES.T @ [in_disc(x) for x in DIPOLES]
SIGMA = 0.05 * CLEAN.std()
STEADY = fdi.Diffusion({"skull": 0.33 / 80, "default": 0.33}, capacity=0, boundary=MODEL.boundary)


def recorded(seed=0, clean=CLEAN):
    """Return the clean potentials plus noise, and plus a random offset at each instant."""
    random = np.random.default_rng(seed)
    return clean + SIGMA * (random.standard_normal(clean.shape) + 30 * random.random((100, 1)))


def window(table, kept=slice(None), sigma=SIGMA, count=None, **more):
    names = np.tile([f"E{x}" for x in range(32)], 100)[kept]
    points, times = np.tile(RING, (100, 1))[kept], TIMES.repeat(32)[kept]
    data = fdi.Sensors(points, table.ravel()[kept], sigma=sigma, times=times, names=names)
    penalty = fdi.Dipoles(region="brain", count=count)
    return fdi.Problem(layers(), model=STEADY, data=data, penalty=penalty, time=fdi.Time(), **more)


def require_both(result):
    assert result.status == "converged" and len(result.dipoles) == 2
    histories = result.timeline.history[:, 1:].T
    for found, length, true, history in zip(
        result.dipoles, histories, DIPOLES, HISTORIES, strict=True
    ):
        assert np.all(np.abs(found.position - true[:2]) < 4 * np.array(found.position_error))
        assert max(found.position_error) < 1e-3
        moments = np.outer(length, found.moment) / np.linalg.norm(found.moment)
        exact = np.outer(history, true[2:])
        assert np.linalg.norm(moments - exact) < 0.05 * np.linalg.norm(exact)


@pytest.mark.parallel([1, 2])
def test_two_dipoles_with_their_histories(common_path):
    kept = np.random.default_rng(3).permutation(3200)[:3000]  # unsorted, and with gaps
    result = fdi.solve(window(recorded(), kept))
    require_both(result)
    assert result.chi2 == pytest.approx(1 - 308 / 3000, abs=0.07) and not result.suspects
    assert np.linalg.norm(result.fitted - recorded().ravel()[kept]) == pytest.approx(result.misfit)
    fdi.save(result, common_path)
    loaded = fdi.load_result(common_path)
    assert loaded.dipoles == result.dipoles and (common_path / "history.csv").exists()
    assert np.array_equal(loaded.timeline.history, result.timeline.history)


def test_a_bad_channel_is_left_out_and_adds_no_dipole():
    table = recorded()
    table[:, 5] += 40 * SIGMA * np.sin(2 * np.pi * 50 * TIMES)
    result = fdi.solve(window(table, sigma=None))
    require_both(result)
    assert result.left_out == ("E5",) and result.sigma == pytest.approx(SIGMA, rel=0.05)


def test_noise_alone_needs_no_dipole():
    assert fdi.solve(window(recorded(clean=0 * CLEAN))).dipoles == ()


def test_simulated_window_is_the_series():
    t = fdi.Time().t
    problem = window(CLEAN, source=fdi.SpaceTime(during=(0, 0.0805)))
    twin = fdi.simulate(problem, (DIPOLES[:, :2], DIPOLES[:, 2:], [t, 1 - t]), relative_noise=0)
    exact = np.transpose([TIMES, 1 - TIMES] * (TIMES < 0.0805)) @ [in_disc(x) for x in DIPOLES]
    assert np.linalg.norm(twin.data.values - exact.ravel()) < 2e-3 * np.linalg.norm(exact)


def test_what_a_window_refuses():
    with pytest.raises(fdi.InputError, match='find = "both"'):
        window(CLEAN, source=fdi.Scheduled())
    data = fdi.Sensors(RING, CLEAN[0], times=TIMES[:32])
    given = {"data": data, "penalty": fdi.Dipoles(), "time": fdi.Time()}
    with pytest.raises(fdi.InputError, match="at the same times"):
        fdi.solve(fdi.Problem(layers(), model=STEADY, **given))
    with pytest.raises(fdi.InputError, match=r"model\.capacity = 0"):
        fdi.Problem(layers(), model=MODEL, **given)
