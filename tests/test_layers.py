"""The shape of the package: imports point down, and each concern has one home."""

import ast
import re
from pathlib import Path

import pytest

import polars_misscens as mc
from polars_misscens.inference import analysis
from tests.support.frames import PROFILE, fit, study

ROOT = Path(mc.__file__).parent
LAYERS = ["errors", "core", "inputs", "missingness", "inference", "estimators", "fitting", "storage", "results", "api"]
MODULES = {path.relative_to(ROOT).with_suffix("").as_posix(): path.read_text("utf-8") for path in ROOT.rglob("*.py")}


def imports(module):
    """Every module that it names, at the top or inside a function, as a list of parts."""
    for node in ast.walk(ast.parse(MODULES[module])):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["polars_misscens", *module.split("/")][: -node.level] if node.level else []
            yield from ([*base, *filter(None, (node.module or "").split(".")), alias.name] for alias in node.names)


def test_every_module_lies_in_a_layer():
    assert {name.split("/")[0] for name in MODULES} - set(LAYERS) == {"__init__", "datasets"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    own = [name for name in MODULES if name.split("/")[0] == layer]
    used = {"/".join(parts[1:2]) for name in own for parts in imports(name) if parts[0] == "polars_misscens"}
    assert own and used <= {*LAYERS[: LAYERS.index(layer) + 1], "" if layer == "api" else layer}  # "" is the package


def test_only_the_formulas_know_patsy():
    users = {name.rpartition("/")[0] for name in MODULES if any(parts[0] == "patsy" for parts in imports(name))}
    assert users == {"inputs/formula"}


def test_one_place_acts_on_cov_type():
    """The settings choose its default. Summaries and the progress bar only show it."""
    assert {name for name, text in MODULES.items() if re.search(r"cov_type (==|!=|in |not in )", text)} == {
        "api/settings",
        "inference/cov_types",
    }


@pytest.mark.parametrize("method", ["aipw", "imputed", "ipw"])
@pytest.mark.parametrize("name", ["cox", "additive_hazards", "km_mar", "cumulative_incidence", "conditional_survival"])
def test_rows_are_completed_once_by_each_method(name, method, monkeypatch):
    calls, complete = [], analysis.complete
    monkeypatch.setattr(
        analysis, "complete", lambda *given: calls.append((len(given[0]), given[2])) or complete(*given)
    )
    result = fit(name, study(200), method=method, cluster="site")
    curves = result.curve(PROFILE) if hasattr(result, "curve") else result
    curves.rmst(1) if hasattr(curves, "rmst") else curves.at(1)
    if name == "cox":
        result.test_ph()
    if not hasattr(result, "curve"):
        result.compare(at=1)
    assert calls and len(calls) == len(set(calls))
