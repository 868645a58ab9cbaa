"""Ranges against closed forms, and what is said where there is none."""

import json

import numpy as np
import pytest
import scipy.optimize
import scipy.stats
from known import slab, unit_box

import fdinverse as fdi
from adaptivity import Box, Polygon, Round

SITE = {"site": slab(0.2, 0.5, 1)}
NOISE = fdi.Settings(noise=0.01)


def on_a_line(penalty, data=None, model=None, settings=NOISE):
    """A unit source at x <= 0.5 gives the sensor 0.2 x."""
    data = data or fdi.Sensors([0.8], [0.07])
    return fdi.Problem(
        unit_box(1, SITE), model=model, data=data, penalty=penalty, settings=settings
    )


def assert_sharp(answer, lower, upper, kind="guaranteed"):
    assert answer.kind == kind, answer
    assert answer.lower <= lower + 1e-12 and upper - 1e-12 <= answer.upper, answer
    assert answer.upper - answer.lower <= 1.11 * (upper - lower), answer
    assert answer.value in answer


@pytest.mark.parallel([1, 2])
def test_a_nonnegative_source():
    questions = {
        "total": fdi.Integral(),
        "moment": fdi.Integral(lambda p: np.exp(p[:, 0]) * p[:, 0]),
        "part": fdi.Integral(within=Box([0.313], [0.437])),
        "centre": fdi.Mean(lambda p: p[:, 0]),
        "well": fdi.StateAt([0.1]),
        "drop": fdi.StateAt([[0.6], [0.9]], [1, -1]),
        "content": fdi.Integral(of="state"),
    }
    found = fdi.answer(on_a_line(fdi.Measure(region="site", nonnegative=True)), questions)
    assert_sharp(found["total"], 0.06 / 0.1, 0.08 / 0.04)
    assert_sharp(found["moment"], 0.3 * np.exp(0.2), 0.4 * np.exp(0.5))
    assert_sharp(found["part"], 0, 0.4 / 0.313)
    assert_sharp(found["centre"], 0.2, 0.5)
    assert_sharp(found["well"], 0.6 * 0.05, 2 * 0.08)
    assert_sharp(found["drop"], 0.3 * 0.3, 0.4 * 0.3)
    assert_sharp(found["content"], 0.3 * 0.25, 0.4 * 0.4)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("confidence", [None, 0.5])
def test_a_bounded_source_at_a_confidence(confidence):
    """The extremes fill the site from either end. A prior changes nothing."""
    penalty = fdi.L2(region="site", bounds=(0, 5), prior=2)
    problem = on_a_line(penalty, fdi.Sensors([0.8], [0.07], sigma=0.004), settings=None)
    radius = 0.004 * scipy.stats.norm.isf((1 - (confidence or 0.95)) / 2)
    least = 5 * (0.5 - np.sqrt(0.25 - 2 * (0.07 - radius)))
    most = 5 * (np.sqrt(0.04 + 2 * (0.07 + radius)) - 0.2)
    assert_sharp(
        fdi.answer(problem, {"q": fdi.Integral()}, confidence=confidence)["q"], least, most
    )


def test_a_negative_source_over_a_background():
    model = fdi.Diffusion(forcing=2, boundary=fdi.Dirichlet(1e4))
    penalty, data = fdi.L2(region="site", bounds=(-np.inf, 0)), fdi.Sensors([0.8], [1e4 + 0.09])
    found = fdi.answer(
        on_a_line(penalty, data, model), {"q": fdi.Integral(), "y": fdi.StateAt(0.1)}
    )
    assert_sharp(found["q"], -2, -0.6)
    assert_sharp(found["y"], 1e4 + 0.09 - 0.16, 1e4 + 0.09 - 0.03)


@pytest.mark.parallel([1, 2])
def test_a_floating_equation_takes_its_level_from_the_data():
    """All that the site gives flows out on the right, and only the left sensor tells from where."""
    model = fdi.Diffusion(boundary=[fdi.Neumann(-1, where="right"), fdi.Neumann()])
    data = fdi.Sensors([0.1, 0.8], [7.45, 7.0])
    problem = on_a_line(fdi.L2(region="site", nonnegative=True), data, model)
    found = fdi.answer(problem, {"x": fdi.Mean(lambda p: p[:, 0]), "y": fdi.StateAt(1.0)})
    total = fdi.answer(problem, {"q": fdi.Integral()})["q"]
    assert 0.999 < total.lower <= 1 <= total.upper < 1.001
    assert_sharp(found["x"], 0.35 - 0.01 * 2**0.5, 0.35 + 0.01 * 2**0.5)
    assert_sharp(found["y"], 6.79, 6.81)


@pytest.mark.parallel([1, 2])
def test_a_field_bounds_what_it_sees():
    """For q = sin πx, ∫ q u = π² ∫ q y, and the extreme sources stay within these bounds."""
    data = fdi.Field(lambda p: np.sin(np.pi * p[:, 0]))
    problem = fdi.Problem(unit_box(1), data=data, penalty=fdi.L2(bounds=(-20, 20)))
    found = fdi.answer(problem, {"q": fdi.Integral(data.values)}, noise=0.05)["q"]
    assert_sharp(found, *(np.pi**2 * (0.5 + x * 0.05 / 2**0.5) for x in (-1, 1)))


def test_what_a_dirichlet_side_hides():
    questions = {"all": fdi.Integral(), "site": fdi.Integral(within="site"), "y": fdi.StateAt(0.3)}
    found = fdi.answer(on_a_line(fdi.L2(nonnegative=True)), questions)
    assert found["all"].upper is None and "source.region" in found["all"].note
    assert 0.9 * 0.06 / 0.16 <= found["all"].lower <= 0.06 / 0.16
    assert found["site"].lower == 0 and 2 <= found["site"].upper <= 2.2
    assert found["y"].lower <= 0.06 * 0.3 / 0.8 and found["y"].upper is None


def test_a_source_of_either_sign_has_no_bound():
    found = fdi.answer(on_a_line(fdi.L2(region="site")), {"q": fdi.Integral()})["q"]
    assert (found.lower, found.upper) == (None, None) and "source.nonnegative" in found.note


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "penalty", [fdi.L2(region="site", bounds=(0, 2)), fdi.L2(region="site", nonnegative=True)]
)
def test_data_that_no_source_explains(penalty):
    data = fdi.Sensors([0.6, 0.8], [0.07, 0.07])
    found = fdi.answer(on_a_line(penalty, data), {"q": fdi.Integral()})["q"]
    assert found.is_empty and found.kind == "guaranteed" and 1.0 not in found
    with pytest.raises(fdi.InputError, match="too small for any source to fit"):
        fdi.solve(on_a_line(penalty, data), callback=lambda x: np.testing.assert_(x.vertices < 200))


@pytest.mark.parallel([1, 2])
def test_shapes_and_poles_in_the_plane():
    """One sensor in the site: mass next to it costs nothing, so only upper bounds say much."""
    regions = {"site": slab(0.2, 0.5)}
    sides = [fdi.Dirichlet(where=["left", "right"]), fdi.Neumann()]
    problem = fdi.Problem(
        unit_box(2, regions, 0.2),
        model=fdi.Diffusion(boundary=sides),
        data=fdi.Sensors([[0.4, 0.0]], [0.1]),
        penalty=fdi.L2(region="site", nonnegative=True),
    )
    questions = {
        "disc": fdi.Integral(within=Round([0.35, 0.6], 0.1)),
        "wedge": fdi.Integral(within=Polygon([[0.25, 0.9], [0.45, 0.5], [0.45, 0.9]])),
        "well": fdi.StateAt([0.3, 0.3]),
    }
    found, waves = fdi.answer(problem, questions, noise=0.01), np.pi * np.arange(1, 60)

    def green(x, y):
        shapes = np.cosh(waves * (1 - y)) / (waves * np.sinh(waves))
        return 2 * np.sin(waves * x) * np.sin(waves * 0.4) @ shapes

    rim = scipy.optimize.minimize_scalar(
        lambda t: green(0.35 + 0.1 * np.cos(t), 0.6 + 0.1 * np.sin(t)), bounds=(0, np.pi)
    )
    assert_sharp(found["disc"], 0, 0.11 / rim.fun)
    assert_sharp(found["wedge"], 0, 0.11 / green(0.25, 0.9))
    assert found["well"].upper is None and "this very point" in found["well"].note


def test_a_varying_diffusion_is_estimated():
    model = fdi.Diffusion(lambda p: np.exp(p[:, 0]))
    problem = on_a_line(fdi.L2(region="site", nonnegative=True), model=model)

    def gain(x):
        return -np.expm1(-x) * (np.exp(-0.8) - np.exp(-1)) / -np.expm1(-1)

    found = fdi.answer(problem, {"q": fdi.Integral()})["q"]
    assert_sharp(found, 0.06 / gain(0.5), 0.08 / gain(0.2), "estimated")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (["questions.q={ integral = 1, state = [0.5, 0.5] }"], "only one of"),
        (["questions.q={ state = [2, 0.5] }"], "'q'.*outside"),
        (["questions.q={ state = [0.5] }"], "1 coordinate"),
        (["questions.q={ integral = 1, within = 'nowhere' }"], "nowhere"),
        (["questions.q={ integral = 'x +' }"], "questions.q"),
        (["questions.q={ integral = 1, within = { shape = 'disc', radius = 1 } }"], "needs center"),
        (["questions.q={ mean = 'x' }", "source.nonnegative=false"], "nowhere negative"),
        (
            ["questions.q={ integral = 1 }", "data.sigma=", "source.alpha=1"],
            "data.sigma or data.noise",
        ),
        (["data.confidence=95"], "probability"),
        (["data.confidence=0.9", "data.sigma=", "data.noise=0.001"], "sure bound"),
    ],
)
def test_bad_questions_are_refused_before_the_solve(changes, message):
    with pytest.raises(fdi.InputError, match=message):
        fdi.solve(fdi.load("leak-questions", changes), callback=lambda _: pytest.fail("solved"))


def test_answers_are_stored(tmp_path):
    base = on_a_line(
        fdi.L2(nonnegative=True), fdi.Sensors([0.8], [0.07], sigma=0.004), settings=None
    )
    questions = {"all $x$": fdi.Integral(), "site": fdi.Integral(within="site")}
    result = fdi.solve(
        fdi.Problem(base.domain, data=base.data, penalty=base.penalty, questions=questions)
    )
    fdi.save(result, tmp_path)
    stored, loaded = json.loads((tmp_path / "summary.json").read_text()), fdi.load_result(tmp_path)
    assert stored["answers"]["all $x$"]["upper"] is None and stored["format"] == 1
    assert (stored["sigma"], stored["suspects"], stored["confidence"]) == (0.004, [], 0.95)
    assert loaded.answers == result.answers and stored["answers"]["site"]["kind"] == "guaranteed"
    texts = [x.get_text() for axes in fdi.plot(loaded, tmp_path / "a.png").axes for x in axes.texts]
    assert "all $x$" in texts and "no bound" in texts
