"""A result of format 1 whose terms remember knots, bins and a mean, which release 0.1's do not.

`python -m tests.support.saved_terms` wrote `tests/saved/format1/terms` at commit 89ded78. Never rewrite it.
"""

import json
from pathlib import Path

import polars_misscens as mc
from tests.support.frames import OUTCOME, study

FOLDER = Path(__file__).parents[1] / "saved" / "format1" / "terms"
RIGHT = "bs(age, df=3) + cr(survey, df=2, constraints='center') + pd.qcut(site, 2) + I(w - w.mean())"


def readings(result):
    curves = result.curve(study(120).head(2))
    tables = [result.predict(study(120).head(5), 0.5), result.sensitivity(2), curves.compare(tau=1), curves.band()]
    return [number for each in tables for number in each["upper"].head(8)]


if __name__ == "__main__":
    FOLDER.mkdir()
    mc.cox(study(120), f"{OUTCOME} ~ {RIGHT}", cov_type="robust").save(FOLDER / "cox.misscens")
    (FOLDER / "expected.json").write_text(json.dumps(readings(mc.load(FOLDER / "cox.misscens"))) + "\n")
