"""`compare`: against any reference, as a difference or a ratio."""

import numpy as np
import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import OUTCOME, fit, study

DF = study(400, seed=5).with_columns(arm=(pl.col("site") % 3).replace_strict({0: "a", 1: "b", 2: "c"}))
Z = 1.959963984540054
kinds = pytest.mark.parametrize("name", ["km_mar", "cumulative_incidence"])


@kinds
@pytest.mark.parametrize("target", [{"at": 0.8}, {"tau": 1.2}])
@pytest.mark.parametrize("options", [{}, {"cluster": pl.int_range(400) % 50}])
def test_a_reference_is_as_if_it_came_first(name, target, options):
    first = DF.with_columns(pl.col("arm").cast(pl.Enum(["b", "a", "c"])))
    expected = fit(name, first, right="arm", **options).compare(**target).with_columns(pl.col("arm").cast(pl.String))
    same(fit(name, DF, right="arm", **options).compare(**target, reference="b"), expected)


@kinds
def test_a_ratio_has_its_limits_on_the_log_scale(name):
    result = fit(name, DF)
    table, ratio = result.at(0.8), result.compare(at=0.8, scale="ratio")
    assert ratio.columns == [each.replace("difference", "ratio") for each in result.compare(at=0.8).columns]
    value, std_err = table.select(pl.nth(-4), "std_err").to_numpy().T.reshape(2, 2, -1)
    expected, spread = value[1] / value[0], np.hypot(*(std_err / value))
    close(ratio["ratio"], expected)
    close(ratio["std_err"], expected * spread)
    close(ratio["z"], np.log(expected) / spread)
    close(ratio.select("lower", "upper").to_numpy().T, expected * np.exp(np.outer([-Z, Z], spread)))
    close(result.compare(at=0.8, scale="ratio", reference="M")["upper"], 1 / ratio["lower"])


def test_a_ratio_with_a_zero_is_null():
    assert fit("cumulative_incidence", DF).compare(at=0, scale="ratio")["ratio"].to_list() == [None, None]


@pytest.mark.parametrize("name", ["cox", "additive_hazards", "km_mar"])
def test_the_error_of_a_ratio_is_its_derivative_in_a_clusters_weight(name):
    df = study(120, tied=True).with_columns(pl.col("site") % 6)

    def ratio(**options):
        result = fit(name, df, "Surv(X, full)", **options, **({"ties": "breslow"} if name == "cox" else {}))
        curves = result if name == "km_mar" else result.curve({"sex": ["F", "M"], "age": [50, 70]}, monotone=False)
        return curves.compare(tau=1, scale="ratio")

    def nudged(site, step):
        return ratio(sampling_weights=1 + step * (pl.col("site") == site))["ratio"].item()

    influence = [(nudged(site, 1e-5) - nudged(site, -1e-5)) / 2e-5 for site in range(6)]
    close(ratio(cluster="site", cov_type="plugin")["std_err"].item(), np.linalg.norm(influence), 1e-6)


def test_the_ways_to_name_a_reference():
    result = mc.km_mar(DF, f"{OUTCOME} ~ sex + arm")
    table = result.compare(at=1, reference=("M", "b"))
    assert table.height == 5 and table.filter(sex="M", arm="b").is_empty()
    same(result.compare(at=1, reference={"arm": "b", "sex": "M"}), table)
    for wrong in ("M", "z", ("M",), {"sex": "M"}, {"site": 1}):
        with pytest.raises(ValueError, match="exactly one of the groups: 'sex=F, arm=a'"):
            result.compare(at=1, reference=wrong)
    with pytest.raises(ValueError, match="scale='odds' is not valid"):
        result.compare(at=1, scale="odds")

    profiles = fit("cox", DF).curve({"sex": ["F", "M"], "age": 60})
    same(profiles.compare(at=1, reference="M"), profiles.compare(at=1, reference=1))
    close(profiles.compare(at=1, reference=1)["difference"], -profiles.compare(at=1)["difference"])
    doses = mc.km_mar(DF.with_columns(dose=((pl.col("site") % 2 + 1) / 10).cast(pl.Float32)), f"{OUTCOME} ~ dose")
    close(doses.compare(at=1, reference=0.2)["dose"], [0.1], 1e-6)
