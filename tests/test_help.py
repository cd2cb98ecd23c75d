"""What `help()` shows is complete and true."""

import inspect
import re
from typing import Literal, get_args, get_origin

import pytest

import polars_misscens as mc
from tests.support.checks import same
from tests.support.frames import FITS, fit, numbers, study

PUBLIC = {name: getattr(mc, name) for name in mc.__all__} | {"unemployment": mc.datasets.unemployment}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if inspect.isfunction(each)} | {
    f"{name}.{method}": each
    for name, owner in PUBLIC.items()
    if inspect.isclass(owner) and not issubclass(owner, Exception)
    for method, each in inspect.getmembers(owner, inspect.isroutine)
    if not method.startswith("_")
}
FREE_TEXT = {"formula", "variable", "term", "effect", "by", "float_format"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_parameter_and_the_result_are_described(name):
    text, parameters = inspect.getdoc(FUNCTIONS[name]), inspect.signature(FUNCTIONS[name]).parameters
    section = text.partition("\nParameters\n----------\n")[2].partition("\nReturns\n")[0]
    described = {each for line in re.findall(r"^\w.*(?=\n    \S)", section, re.M) for each in line.split(", ")}
    assert described == set(parameters) - {"self"}
    assert re.search(r"\nReturns\n-------\n\S", text)
    assert {key for key, each in parameters.items() if each.annotation is str} <= FREE_TEXT


@pytest.mark.parametrize("name", FITS)
def test_passing_the_defaults_that_are_shown_changes_nothing(name):
    """An auxiliary makes `ipw` take robust standard errors unless `cov_type` is given."""
    df, parameters = study(200), inspect.signature(getattr(mc, name)).parameters
    shown = {key: each.default for key, each in parameters.items() if each.kind is each.KEYWORD_ONLY}
    shown = {key: each for key, each in shown.items() if key not in ("risk", "at")}
    given = {"method": "ipw", "auxiliary": "age"}
    same(numbers(fit(name, df, **shown | given)), numbers(fit(name, df, **given)))


@pytest.mark.parametrize("name", FITS)
def test_an_option_is_refused_with_the_choices_of_its_literal(name):
    options = inspect.signature(getattr(mc, name)).parameters.items()
    literals = {key: get_args(each.annotation) for key, each in options if get_origin(each.annotation) is Literal}
    assert "method" in literals
    for key, choices in literals.items():
        with pytest.raises(ValueError, match=re.escape(f"Choose from {', '.join(map(repr, choices))}.")):
            fit(name, study(50), **{key: "misspelt"})
