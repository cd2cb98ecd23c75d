"""Multiple imputation of covariates against a known truth, beside dropping the rows and beside R's smcfcs."""

import io
import shutil
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import polars as pl

import polars_misscens as mc

from .covariate_designs import ALL_KNOWN, HARD, MODELS, Design
from .harness import Array, Rng, Run, covers, main, markdown, percents, span
from .large_designs import DESIGNS, FUNCTIONS
from .large_designs import Design as LargeDesign

_TIME = 1.0
_HEADERS = ["n", "runs", "incomplete", "unknown", "largest bias ÷ standard error", "coefficients cover: all (each)"]
_HEADERS += ["squared error ÷ dropping's", "dropping covers"]


@cache
def _true_difference(design: Design) -> float:
    x, g, z = design.covariates(np.random.default_rng(1), 2_000_000)
    return float((design.risk(x, 0 * g + 2, z, _TIME) - design.risk(x, 0 * g, z, _TIME)).mean())


def _errors(fit: mc.CoxResults, design: Design | LargeDesign) -> Array:
    """Each coefficient's error, its standard error, and whether its intervals cover."""
    frame, truth = fit.to_polars(), np.array([design.truth[name] for name in fit.params.index])
    return np.array([frame["estimate"].to_numpy() - truth, frame["std_err"].to_numpy(), covers(frame, truth)])


def _replicate(rng: Rng, design: Design, n: int, curves: bool) -> list[float]:
    df, function = design.draw(rng, n)[1], getattr(mc, design.function)
    fit = function(df, design.formula, missing="impute", seed=int(rng.integers(2**31)))
    shares = 1 - df.drop_nulls(["x", "g"]).height / n, df["cause"].null_count() / (n - df.filter(cause=0).height)
    hits = [np.nan] * 3
    if curves:
        risk = design.risk(np.array([1.5]), np.array([1]), np.zeros(1), _TIME)
        hits[0] = covers(fit.predict({"x": 1.5, "g": "b", "z": 0}, _TIME)[:1], risk)[0]
        hits[1] = covers(fit.standardize("g", ["a", "c"]).compare(at=_TIME)[:1], _true_difference(design))[0]
        hits[2] = fit.wald_test((np.eye(len(fit.params))[:3], list(design.truth.values())[:3])).pvalue < 0.05
    try:
        dropped = _errors(function(df, design.formula, missing="drop"), design)
    except mc.DataError:  # as when no event of a level is left. Such runs are left out of dropping's figures alone
        dropped = np.full((3, len(fit.params)), np.nan)
    return [*shares, *hits, *_errors(fit, design).ravel(), *dropped.ravel()]


def _cells(out: Array, n: int) -> list[str]:
    (error, std_err, hits), (dropped, _, dropped_hits) = out[:, 5:].reshape(len(out), 2, 3, -1).transpose(1, 2, 0, 3)
    dropped, dropped_hits = (each[~np.isnan(dropped[:, 0])] for each in (dropped, dropped_hits))
    ratios = (error**2).mean(axis=0) / (dropped**2).mean(axis=0)
    bias = np.abs(error.mean(axis=0) / std_err.mean(axis=0)).max()
    shares = (f"{each:.0%}" for each in out[:, :2].mean(axis=0))
    sizes = f"{n:,}", f"{len(out):,}"
    return [
        *sizes,
        *shares,
        f"{bias:.2f}",
        f"{100 * hits.mean():.1f} ({span(hits)})",
        f"{ratios.min():.2f} to {ratios.max():.2f}",
        span(dropped_hits),
    ]


def imputation(run: Run) -> Iterator[str]:
    rows = []
    for design in run.some(MODELS):
        curves = design is MODELS[0]
        out = run.repeat(300 if curves else 200, _replicate, design, 500, curves)
        rows.append([design.name, *_cells(out, 500), percents(out[:, 2:5]) if curves else ""])
    last = "a prediction covers, a standardised difference covers, size of a test of three"
    yield markdown("Each regression", ["model", *_HEADERS, last], rows)


def imputation_hard(run: Run) -> Iterator[str]:
    rows = [[each.name, *_cells(run.repeat(100, _replicate, each, 1000, False), 1000)] for each in run.some(HARD)]
    yield markdown("Cox, on harder designs", ["design", *_HEADERS], rows)


def _against_whole(rng: Rng, design: LargeDesign) -> float:
    """The largest distance of a coefficient from the whole table's, in that one's standard errors."""
    (full, df), function = design.draw(rng, 50_000), getattr(mc, design.function)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mc.MisscensWarning)
        whole = function(full, design.formula, auxiliary=design.auxiliary)
        ours = function(df, design.formula, auxiliary=design.auxiliary, missing="impute", n_imputations=5)
    return float(((ours.params - whole.params) / whole.bse).abs().max())


def imputation_large(run: Run) -> Iterator[str]:
    rows = []
    for function in run.some(FUNCTIONS):
        designs = run.some(each for each in DESIGNS if each.function == function)
        distances = np.array([_against_whole(np.random.default_rng([run.seed, k]), x) for k, x in enumerate(designs)])
        worst = designs[distances.argmax()].name.partition(", ")[2]
        rows.append([f"`{function}`", len(designs), f"{np.median(distances):.1f}", f"{distances.max():.1f}", worst])
    headers = ["regression", "designs", "median distance", "largest", "in the design"]
    yield markdown("One sample of 50,000 for each design, against its whole table", headers, rows)


def _any_design(rng: Rng, function: str, n: int) -> list[float]:
    """For the incomplete covariate, its error in standard errors and its coverage; and the others' coverage."""
    designs = [each for each in DESIGNS if each.function == function and not each.tied]
    design = designs[rng.integers(len(designs))]
    options = {"auxiliary": design.auxiliary, "missing": "impute", "seed": int(rng.integers(2**31))}
    fit = getattr(mc, function)(design.draw(rng, n)[1], design.formula, n_imputations=20 if n < 1000 else 10, **options)
    error, std_err, hits = _errors(fit, design)
    incomplete = np.array([name.rpartition(":")[2] in ("x", "flag") for name in fit.params.index])
    others = hits[~incomplete].mean() if not incomplete.all() else np.nan
    return [(error / std_err)[incomplete][0], hits[incomplete].mean(), others]


def imputation_sizes(run: Run) -> Iterator[str]:
    rows = []
    for n, function in run.some((n, function) for n in (500, 10_000) for function in FUNCTIONS):
        out = run.repeat(400 if n == 500 else 200, _any_design, function, n)
        bias, own, others = out[:, 0].mean(), out[:, 1].mean(), np.nanmean(out[:, 2])
        rows.append([f"`{function}`", f"{n:,}", len(out), f"{bias:.2f}", f"{100 * own:.1f}", f"{100 * others:.1f}"])
    headers = [
        "regression",
        "n",
        "runs",
        "bias ÷ standard error",
        "the incomplete covariate covers",
        "the others cover",
    ]
    yield markdown("Coverage, over designs drawn at random", headers, rows)


def _beside_r(rng: Rng, n: int, with_r: bool) -> Array:
    full, df = ALL_KNOWN.draw(rng, n)
    fits = [mc.cox(full, ALL_KNOWN.formula), mc.cox(df, ALL_KNOWN.formula, missing="drop")]
    fits.append(
        mc.cox(df, ALL_KNOWN.formula, missing="impute", n_imputations=10, seed=(seed := int(rng.integers(2**31))))
    )
    if with_r:
        with tempfile.TemporaryDirectory() as folder:
            df.write_csv(path := Path(folder) / "table.csv")
            command = ["Rscript", str(Path(__file__).with_name("smcfcs.R")), str(path), str(seed)]
            tables = pl.read_csv(io.BytesIO(subprocess.run(command, capture_output=True, check=True).stdout))
        fits.append(mc.pool(mc.cox(each, ALL_KNOWN.formula) for each in tables.partition_by("imputation")))
    return np.array([_errors(each, ALL_KNOWN) for each in fits])


def smcfcs(run: Run) -> Iterator[str]:
    out = run.repeat(25, _beside_r, 500, not run.quick and shutil.which("Rscript") is not None)
    rows = []
    for name, own in zip(
        ["no covariate missing", "dropping", "ours", "smcfcs"], out.transpose(1, 2, 0, 3), strict=False
    ):
        columns = own[0].mean(axis=0), np.sqrt((own[0] ** 2).mean(axis=0)), own[1].mean(axis=0)
        rows.append([name, *(", ".join(f"{x:.3f}" for x in each) for each in columns), percents(own[2])])
    headers = ["", "bias", "root mean squared error", "mean standard error", "covers"]
    yield markdown(
        f"All causes known, n = 500, {len(out)} runs of 10 imputations: g = b, g = c, x and z", headers, rows
    )


if __name__ == "__main__":
    main(__doc__, [imputation, imputation_hard, imputation_large, imputation_sizes, smcfcs])
