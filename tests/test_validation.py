"""The quick setting of each validation study, which for the five papers checks figures against theirs."""

import re
import runpy
import sys

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from validation.harness import DOCS, Figure, Run, check
from validation.wang_ng import errors


def quick(study, monkeypatch, capsys, *arguments):
    monkeypatch.setattr(sys, "argv", [study, "--quick", "--jobs", "1", *arguments])
    monkeypatch.delitem(sys.modules, f"validation.{study}", raising=False)
    runpy.run_module(f"validation.{study}", run_name="__main__", alter_sys=True)
    return capsys.readouterr().out


@pytest.mark.parametrize(
    "study",
    [
        "defaults",
        "densities",
        "hard",
        "remedies",
        "unnamed",
        "competing",
        "checks",
        "covariates",
        "working_models",
        "sharing",
        "parametric",
        "trials",
        "registry",
        "prediction",
    ],
)
def test_our_own_studies_give_the_tables_of_the_manual(study, monkeypatch, capsys):
    """A quick run has too few replicates to judge by, but each of its tables must be one of the manual's, and full."""
    manual = "".join(page.read_text("utf-8") for page in DOCS.glob("validation*.md"))
    tables = re.findall(r"(?m)^(\|.*)\n\| --- .*\n((?:\|.*\n)+)", quick(study, monkeypatch, capsys))
    assert tables
    for header, body in tables:
        assert f"\n{header}\n" in manual
        for row in body.splitlines():
            assert row.count(" | ") == header.count(" | ")
            assert re.search(r"\d", row) and "nan" not in row


@pytest.mark.parametrize("study", ["wang_ng", "van_der_laan_mckeague", "wang_shen", "song", "efromovich_fuksman"])
def test_the_papers_figures_reproduce(study, monkeypatch, capsys, tmp_path):
    trial = mc.simulate(120, seed=1).select(
        arm=pl.int_range(120) % 2, survival=pl.col("X") * 200, indicator="delta_full"
    )
    trial.write_csv(tmp_path / "trial.csv")
    out = quick(study, monkeypatch, capsys, "--data", str(tmp_path / "trial.csv"))
    assert out.count("| holds |") >= 3
    assert "not run" not in out


@pytest.mark.parametrize("values", [np.linspace(1.4, 1.6, 50), np.full(50, np.nan)])
def test_a_figure_that_is_off_fails_the_run(values):
    with pytest.raises(SystemExit, match="do not reproduce: table 1"):
        check([Figure.of("table 1", values, 1.0, 0.2)])


def test_the_workers_change_nothing():
    one, two = (Run(jobs=jobs).repeat(4, errors, 30, "20%", 1.25, 0.13) for jobs in (1, 2))
    assert np.array_equal(one, two)
