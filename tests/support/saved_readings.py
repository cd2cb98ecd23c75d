"""Results whose terms or columns are now read in another way, kept on disk as release 0.1 saved them.

`python -m tests.support.saved_readings` wrote `tests/saved/format1/readings` at commit 4094071. Never rewrite it.
"""

import json
from pathlib import Path

import pandas as pd
import polars as pl

import polars_misscens as mc
from tests.support.frames import OUTCOME, study

FOLDER = Path(__file__).parents[1] / "saved" / "format1" / "readings"
CASES = {
    "booleans_added": "I(a + b)",
    "float32": "I(dose > 0.2) + C(dose):age",
    "integer_category": "k",
    "ordered_integer_category": "rank + strata(k)",
    "declared_text": "arm",
    "text_in_any_case": "age + strata(sex == 'm', dose)",
    "weighted_spline": "bs(age, df=4) + center(k)",
}


def data():
    site = pl.col("site")
    df = study(90, seed=4).with_columns(a=site % 2 == 0, b=site % 3 == 0, dose=((site % 3 + 1) / 10).cast(pl.Float32))
    return df.to_pandas().assign(
        k=lambda d: pd.Categorical(d.site % 4),
        rank=lambda d: pd.Categorical(d.site % 3, [2, 0, 1], ordered=True),
        arm=lambda d: pd.Categorical(d.sex.map({"F": "placebo", "M": "drug"}), ["placebo", "drug"]),
    )


def readings(result):
    return {
        "names": list(result.params.index),
        "survival": result.predict(data().head(12), 0.3)["survival"].to_list(),
        "shifted": result.sensitivity(3, pl.col("X") > 0.5)["estimate"].to_list(),
    }


if __name__ == "__main__":
    FOLDER.mkdir()
    for name, right in CASES.items():
        mc.cox(data(), f"{OUTCOME} ~ {right}", weights="w").save(FOLDER / f"{name}.misscens")
    expected = {name: readings(mc.load(FOLDER / f"{name}.misscens")) for name in CASES}
    (FOLDER / "expected.json").write_text(json.dumps(expected) + "\n")
