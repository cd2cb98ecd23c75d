"""A life table and its cohort, as they are really typed."""

import polars as pl
import pytest

import polars_misscens as mc
from tests.registries.test_net_survival import ALL, TIMES, net, patients
from tests.support.checks import same
from validation.registry import life_table, rates

AGE, YEAR, RATE = pl.col("age"), pl.col("year"), pl.col("rate")
DF = patients().with_columns(date=pl.date(pl.col("diagnosed").floor(), 1, 1)).with_columns(pl.col("diagnosed").floor())
QX = rates().with_columns(qx=1 - (-RATE).exp()).drop("rate")


def fitted(table=None, df=DF, formula=ALL, age="age", date="diagnosed", unit="years", **options):
    return net(df, formula, mc.LifeTable(rates() if table is None else table, age, date, unit), **options)


ALIKE = {
    "shuffled, lazy": {"table": rates().sample(fraction=1, shuffle=True, seed=0).lazy()},
    "pandas": {"table": rates().to_pandas(), "df": DF.to_pandas()},
    "qx": {"table": QX},
    "qx of 1 at an open age": {"table": pl.concat([QX, QX.filter(age=105).with_columns(AGE + 1, qx=1.0)])},
    "other columns": {"table": rates().with_columns(lx=pl.int_range(pl.len()), qx=0.5, country=pl.lit("NO"))},
    "an open age": {"table": rates().with_columns(AGE.cast(pl.String).replace({"105": "105+", "0": "<1"}))},
    "text": {"table": rates().cast(pl.String)},
    "other levels": {"table": pl.concat([rates(), rates().with_columns(sex=pl.lit("both"), rate=None)])},
    "case and spaces": {"table": rates().with_columns(pl.col("sex").str.to_lowercase() + " ")},
    "codes": {
        "table": rates().with_columns(pl.col("sex").replace({"M": "1", "F": "2"})),
        "df": DF.with_columns(pl.col("sex").replace_strict({"M": 1.0, "F": 2.0})),
    },
    "an Enum": {"df": DF.cast({"sex": pl.Enum(["M", "X", "F"])})},
    "early years with fewer ages": {"table": rates().filter((YEAR > 2002) | (AGE < 95))},
    "a Date": {"date": "date"},
    "a Datetime": {"date": pl.col("date").cast(pl.Datetime)},
    "a date as text": {"date": pl.col("date").cast(pl.String)},
    "an age as a Duration": {"age": pl.duration(microseconds=AGE * 365.25 * 86400e6)},
    "labels": {"formula": "Surv(years, cause, censored=0) ~ 1"},
    "no known cause": {"formula": "Surv(years, cause, failed=dead) ~ 1", "df": DF.with_columns(cause=None)},
    "unknown causes": {
        "formula": "Surv(years, cause, censored='alive', unknown='?') ~ 1",
        "df": DF.with_columns(pl.col("cause").replace_strict({0: "alive", 1: "?", 2: None})),
    },
    "a named event": {"formula": "Surv(years, dead, event=2) ~ 1", "df": DF.with_columns(pl.col("dead") + 1)},
}


@pytest.mark.parametrize("case", ALIKE)
def test_the_same_result(case):
    same(fitted(**ALIKE[case]).at(TIMES), fitted().at(TIMES))


def test_a_duration_needs_no_unit():
    df = DF.with_columns(years=pl.duration(microseconds=pl.col("years") * 365.25 * 86400e6))
    same(fitted(df=df, unit=None).at(365.25)[:, 1:], fitted().at(1)[:, 1:])
    with pytest.raises(mc.DataError, match="is a Duration"):
        fitted(df=df)


def test_every_way_to_call_it():
    table, expected = life_table(), net(DF, by="sex").at(1)
    same(DF.misscens.relative_survival("years", "dead", table, by="sex").at(1), expected)
    same(DF.misscens.relative_survival("years", "dead", life_table=table, by="sex").at(1), expected)
    same(DF.misscens.relative_survival(ALL, table, "sex").at(1), expected)
    with pytest.raises(TypeError, match="needs a `life_table`"):
        DF.misscens.relative_survival(ALL)
    with pytest.raises(TypeError, match="not a DataFrame"):
        DF.misscens.relative_survival(ALL, life_table=rates())


def test_a_band_holds_until_the_next():
    bands = rates().filter(AGE % 5 == 0, YEAR % 5 == 0)
    single = (
        rates().drop("rate").join(bands, left_on=[AGE // 5 * 5, YEAR // 5 * 5, "sex"], right_on=["age", "year", "sex"])
    )
    texts = bands.with_columns(age=pl.format("{}-{}", AGE, AGE + 4), year=pl.format("{}–{}", YEAR, YEAR + 4))
    for table in (bands, texts):
        same(fitted(table).at(TIMES), fitted(single.select("age", "year", "sex", "rate")).at(TIMES))


def test_the_last_age_and_year_are_carried_on():
    short = rates().filter(AGE < 80, YEAR < 2010)
    ends = [AGE.clip(upper_bound=79), YEAR.clip(upper_bound=2009), "sex"]
    filled = rates().drop("rate").join(short, left_on=ends, right_on=["age", "year", "sex"])
    same(fitted(short).at(TIMES), fitted(filled.select("age", "year", "sex", "rate")).at(TIMES))
    within = pl.min_horizontal("years", 80 - AGE, 2010 - pl.col("diagnosed")).clip(0)
    share = DF.select(1 - within.sum() / pl.sum("years")).item()
    assert f"carried on: {share:.1%}" in " ".join(str(fitted(short).summary()).split())


def test_a_null_age_drops_its_row():
    df = DF.with_columns(pl.when(pl.int_range(pl.len()) > 0).then(AGE))
    with pytest.warns(mc.MisscensWarning, match="Dropped 1 row with a null in 'age'"):
        same(fitted(df=df).at(1), fitted(df=DF[1:]).at(1))


PIECES = mc.split(DF.with_row_index("id"), "years", "dead", id="id", at=2).with_columns(AGE + pl.col("start"))
REFUSED = {
    "has 'female', 'male', and the cohort 'F', 'M'": {
        "table": rates().with_columns(pl.col("sex").replace({"M": "male", "F": "female"}))
    },
    "2 rates for age=0, year=1955.*differ in 'sex'": {"df": DF.rename({"sex": "Sex"})},
    "2 rates for sex=F, age=0, year=1955.*Keep one": {"table": pl.concat([rates(), rates().head(1)])},
    "no rates for sex=M, site=": {
        "table": pl.concat(
            rates().filter(pl.col("sex").is_in(["F", "M"][: 1 + (k > 0)])).with_columns(site=k) for k in range(8)
        )
    },
    "no rate for sex=F, age=70, year=2005": {"table": rates().remove(age=70, year=2005, sex="F")},
    "is not an age from 0 to 125": {"age": AGE * 365.25},
    "table's age\" is no whole year": {"table": rates().with_columns(AGE * 365)},
    "live past 125": {"df": DF.with_columns(pl.col("years") * 12)},
    "needs the unit of 'years'": {"unit": None},
    "below the life table's first age, 50": {"table": rates().filter(AGE >= 50)},
    "far outside the life table's years, 2010 to 2030": {"table": rates().filter(YEAR >= 2010)},
    "far outside the life table's years, 1955": {"date": pl.col("date").cast(pl.Int32)},
    "is no Date or year": {"date": pl.col("date").dt.strftime("%d/%m/%Y")},
    "not per 1,000": {"table": rates().with_columns(RATE * 1000)},
    "seems to be per day": {"table": rates().with_columns(RATE / 365.25)},
    "is no probability": {"table": QX.with_columns(pl.col("qx") * 100)},
    "whole band of ages": {"table": QX.filter(AGE % 5 == 0).with_columns(qx=1 - (1 - pl.col("qx")) ** 5)},
    "needs `rate`": {"table": rates().rename({"rate": "mx"})},
    "nearest names are 'Year'": {"table": rates().rename({"year": "Year"})},
    "has no rows": {"table": rates().head(0)},
    "death from any cause, and 'cause' also holds 2": {"formula": "Surv(years, cause, event=1, censored=0) ~ 1"},
    "death from any cause, and 'cause' also holds 0, 2": {"formula": "Surv(years, cause, event=1) ~ 1"},
    "'age' changes within a subject": {"df": PIECES, "formula": "Surv(years, dead, entry=start, id=id) ~ 1"},
}


@pytest.mark.parametrize("message", REFUSED)
def test_one_clear_error(message):
    with pytest.raises(mc.DataError, match=message):
        fitted(**REFUSED[message])


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("Choose from 'days'", {"unit": "weeks"}),
        ("Choose from 'ICSS1'", {"age_weights": "ICSS"}),
        ("None may be negative", {"age_weights": {0: -1, 50: 2}}),
        ("takes no `lost`", {"formula": "Surv(years, dead, lost=site == 0) ~ 1"}),
    ],
)
def test_an_option_is_refused(message, options):
    with pytest.raises(ValueError, match=message):
        fitted(**options)
