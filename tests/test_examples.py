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


@files("formulas/*.py")
def test_the_gallery(path, capsys):
    runpy.run_path(str(path))
    assert re.search(r"\d\.\d", capsys.readouterr().out)
    assert Path("unemployment.png").exists() == (path.stem == "unemployment")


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
