"""Everything that shows how to use the library runs."""

import doctest
import re
import runpy
from pathlib import Path

import nbclient
import nbformat
import polars as pl
import pytest

import polars_misscens as mc
from polars_misscens.results.base import Results

ROOT = Path(__file__).parents[1]


def files(pattern):
    return pytest.mark.parametrize("path", sorted(ROOT.glob(pattern)), ids=lambda path: path.name)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


PAGES = {
    path.name: code
    for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    if (code := re.findall(r"(?s)```python\n(.*?)```", path.read_text("utf-8")))
}


@pytest.mark.parametrize("name", sorted(PAGES))
def test_the_manual(name):
    exec("\n".join(PAGES[name]), {"__name__": "__main__"})


def docstrings():
    owners = [*(getattr(mc, name) for name in mc.__all__), mc.datasets.unemployment, *vars(mc.ExprNamespace).values()]
    return {each.__qualname__: each.__doc__ for each in owners if callable(each) and ">>>" in (each.__doc__ or "")}


@pytest.mark.parametrize("name", docstrings())
def test_the_docstrings(name):
    test = doctest.DocTestParser().get_doctest(docstrings()[name], {"pl": pl, "mc": mc}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(test).failed == 0


def test_no_docstring_example_is_missed():
    in_source = sum(path.read_text("utf-8").count(">>>") for path in ROOT.glob("polars_misscens/**/*.py"))
    assert sum(each.count(">>>") for each in docstrings().values()) == in_source


WRITTEN = {
    "unemployment": {"unemployment.png"},
    "trial": {"curves.png", "subgroups.png", "dropouts.png"},
    "prediction": {"calibration.png", "net_benefit.png"},
    "manuscript": {"figure1.png", "figure2.png", "table1.csv", "table2.csv"},
}


@files("formulas/*.py")
def test_the_gallery(path, monkeypatch):
    """Every result that a script makes has estimates, and they lie within their confidence intervals."""
    made, start = [], Results.__init__
    assert path.read_text("utf-8").count("\n") < {"trial": 40, "prediction": 30}.get(path.stem, 1000)
    monkeypatch.setattr(Results, "__init__", lambda self, fitted: made.append(self) or start(self, fitted))
    runpy.run_path(str(path))
    tables = [table for each in made.copy() if "lower" in (table := each.to_polars())]
    assert tables
    for table in tables:
        estimate = next(name for name in ("estimate", "survival", "incidence") if name in table)
        inside = table[estimate].is_between(table["lower"], table["upper"])
        assert inside.all() and inside.null_count() < len(inside) / 10
    assert {each.name for each in Path().iterdir()} == WRITTEN.get(path.stem, set())
    if path.stem == "manuscript":
        check_the_manuscript(path.read_text("utf-8"))


def check_the_manuscript(source):
    assert source.count("\n") < 30 and "matplotlib" not in source
    ratios, risks = pl.read_csv("table1.csv"), pl.read_csv("table2.csv")
    assert ratios.filter(variable="Sex", cause="Neoplasms").select(pl.sum("n", "events")).row(0) == (7874, 567)
    assert ratios.filter(level="Top tenth")["lower"].min() > 1
    assert risks.height == 12 and risks["incidence"].is_between(risks["lower"], risks["upper"]).all()


@files("notebooks/*.ipynb")
def test_the_notebooks(path, monkeypatch):
    def plots(notebook):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        assert not any(output.get("name") == "stderr" for output in outputs)
        return sum("image/png" in output.get("data", {}) for output in outputs)

    monkeypatch.delenv("MPLBACKEND")
    stored = plots(notebook := nbformat.read(path, 4))
    assert plots(nbclient.NotebookClient(notebook, timeout=200).execute()) == stored > 0


def test_the_manual_names_every_public_name():
    reference = (ROOT / "docs/reference.md").read_text("utf-8")
    assert [name for name in mc.__all__ if name not in reference] == []


@pytest.mark.parametrize("name", [name for name, doc in docstrings().items() if "References\n" in doc])
def test_a_docstring_cites_what_the_manual_does(name):
    page = " ".join((ROOT / "docs/literature.md").read_text("utf-8").replace("*", "").split())
    cited = re.search(r"(?s)References\s+-+\n(.*?)\n\s*Examples", docstrings()[name])[1]
    assert [each for each in cited.split("\n\n") if " ".join(each.split()) not in page] == []


def test_the_readme_shows_what_its_example_gives():
    text, names = (ROOT / "README.md").read_text("utf-8"), {}
    exec(PAGES["README.md"][0], names)
    for cause, time, n_risk, *values in names["risks"].at(13).rows():
        assert f"| {cause} | {time:g} | {n_risk} | {' | '.join(f'{each:.3f}' for each in values)} |" in text
    dropped = mc.cumulative_incidence(
        names["spells"].filter(pl.col("job") != "unknown"), "spell", "job", censored="none"
    )
    censored = mc.cumulative_incidence(names["spells"], "spell", "job", censored=["none", "unknown"])
    shortcuts = (each.at(13)["incidence"][0] for each in (dropped, censored))
    assert "give {:.3f} for full-time work, and censoring them {:.3f}".format(*shortcuts) in " ".join(text.split())
