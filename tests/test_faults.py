"""Small cases, each of a kind that is easy to get wrong. faults/expected.json has their results."""

import json
import re
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import fdinverse as fdi

FOLDER = Path(__file__).with_name("faults")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
ESTIMATED = {"curved-cells", "ripple", "weak-reaction"}


@cache
def outcome(name):
    """The result, or None if the case is refused, and all that was said."""
    with warnings.catch_warnings(record=True, action="always") as said:
        try:
            result = fdi.solve(fdi.load(FOLDER / name / "case.toml", "accuracy.max_vertices=3000"))
        except fdi.InputError as error:
            return None, str(error).replace(str(FOLDER / name), "")
    text = " ".join(str(x.message) for x in said if x.category is fdi.InputWarning)
    return result, text.replace(str(FOLDER / name), "")


@pytest.mark.parametrize("name", EXPECTED)
def test_case(name):
    expected, (result, said) = EXPECTED[name], outcome(name)
    assert re.search(expected.get("says", ""), said), said
    if set(expected) != {"says"}:  # else it may warn or refuse
        assert (result is None) == expected.get("refused", False), said
    if "like" in expected:
        assert result.cost == pytest.approx(outcome(expected["like"])[0].cost, rel=1e-9)
    if "holds" in expected:
        rounding = 0.5 * 10.0 ** -expected.get("digits", np.inf)
        assert result.certificate.lower - rounding <= expected["holds"]
        assert expected["holds"] <= result.certificate.upper + rounding
        assert result.certificate.width < 0.02 * expected["holds"]
        assert name in ESTIMATED or result.certificate.kind == "guaranteed"
    if "below" in expected:
        assert result.cost < expected["below"]
    if "extent" in expected:
        assert np.ptp(result.problem.domain.bounds, axis=0).max() == pytest.approx(
            expected["extent"]
        )


def test_an_ordinary_table_gets_no_warning():
    plain = ["clean", "comma-header-space-rows", "space-units", "trailing-comment", "units-row-1"]
    assert [outcome(name)[1] for name in plain] == [""] * len(plain)


def test_curved_cells_are_not_guaranteed():
    assert "curved" in outcome("curved-cells")[0].certificate.assumptions[0]


def test_a_step_file_in_another_unit():
    problem = fdi.load(FOLDER / "step-metres" / "case.toml", ["domain.unit=mm"])
    assert np.ptp(problem.domain.bounds, axis=0).max() == pytest.approx(2000)
