"""Case files and their expressions."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from soup import soup

import fdinverse as fdi
from fdinverse import problems
from fdinverse.files.cases.case import read_case
from fdinverse.files.cases.expressions import Scope


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x**2 + 2**-1", -3.5),
        ("where(1 < x <= 2 and not y > 3, max(x, y, 2.5), 1/0)", 3),
        ("atan2(y, y) * 4 / pi + (x == 2) + (x != 2 or y < 0)", 2),
        ("lambda * sqrt(abs(-4))", 10),
        ("1e-3*x\n + 1.E1", 10.002),
    ],
)
def test_expressions(text, value):
    assert Scope({"lambda": "x + y"}).parse(text, "key")(np.array([[2.0, 3.0]])) == pytest.approx(
        value
    )


@pytest.mark.parametrize(
    "text", ["__import__('os')", "x.real", "[x]", "open(x)", "x if y else 1", "(lambda: 1)()", "1j"]
)
def test_expressions_run_no_code(text):
    with pytest.raises(fdi.InputError):
        Scope().parse(text, "key")


@settings(max_examples=500)
@given(
    soup(
        *"xy()+-*/,<=.e09 ",
        "**",
        "sin(",
        "where(",
        "min(",
        " and ",
        " not ",
        " is ",
        " in ",
        "1e999",
    )
)
def test_any_expression_gives_values_or_our_error(text):
    with contextlib.suppress(fdi.InputError):
        assert Scope().parse(text, "key")(np.ones((2, 3))).shape in ((), (2,))


KEYS = (
    "domain domain.shape domain.radius domain.center regions regions.a define define.r model "
    "model.diffusion boundary boundary.robin boundary.where source source.tau source.alpha "
    "source.weight source.region data data.columns data.sigma data.grid accuracy.max_vertices"
)
VALUES = [
    "",
    "1",
    "-1",
    "1e400",
    "true",
    "[]",
    "[1, 2]",
    "[[1]]",
    "{}",
    "{a=1}",
    "[{}]",
    "'x'",
    "2026-01-01",
]


@settings(max_examples=500)
@given(
    st.lists(
        st.tuples(st.sampled_from(KEYS.split()), st.sampled_from(VALUES) | st.text(max_size=4)),
        max_size=3,
    )
)
def test_any_case_gives_keys_or_our_error(changes):
    with contextlib.suppress(fdi.InputError):
        assert read_case("eeg", [f"{key}={value}" for key, value in changes]).keys.source.penalty


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_case_files_as_people_save_them(encoding, tmp_path):
    text = "# Größe\n" + problems.path("ring").read_text().replace("mesh_size", "Mesh_Size")
    (tmp_path / "case.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert read_case(tmp_path / "case.toml").keys == read_case("ring").keys
