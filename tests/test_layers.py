"""The shape of the package: imports point down, and each concern has one home."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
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


def targets(module):
    """The package's own modules that it imports."""
    for parts in (each[1:] for each in imports(module) if each[0] == "polars_misscens"):
        paths = ("/".join([*parts[:stop], *last]) for stop in (len(parts), -1) for last in ((), ("__init__",)))
        yield next((each for each in paths if each in MODULES), "__init__")


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions and under TYPE_CHECKING count too."""
    graph = {name: set(targets(name)) - {name} for name in MODULES}
    assert "fitting/model" in graph["results/base"]
    assert set(TopologicalSorter(graph).static_order()) == set(MODULES)


def test_results_only_show():
    shown = [name for name in MODULES if name.startswith("results/")]
    used = {each for name in shown for each in targets(name)}
    assert not {each for each in used if each.startswith(("estimators/", "missingness/"))}
    assert not used & {"inference/engine", "inference/resampling", "inference/sandwich", "inference/imputation"}
    assert [name for name in shown if re.search(r"Analysis\b|\bPooled\b|(?<!notes)\.fits\b", MODULES[name])] == []


def test_no_name_stands_for_two_things():
    found = Counter(
        name for text in MODULES.values() for name in re.findall(r"^(?:class )?([A-Z][a-z]\w*)(?:[(:]| =)", text, re.M)
    )
    assert [name for name, count in found.items() if count > 1] == []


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
