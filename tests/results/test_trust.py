"""A saved result is private to its owner, and a file from someone else runs no code of theirs."""

import os
import pickle

import polars as pl
import pytest

import polars_misscens as mc
from tests.support.checks import quiet, same
from tests.support.frames import PROFILE, fit, study

DF = study(150)
INCOMPLETE = DF.with_columns(pl.when(pl.int_range(150) % 5 > 0).then("age"))


@pytest.mark.skipif(os.name != "posix", reason="needs the permissions of Unix")
def test_a_new_file_is_private_and_an_old_one_keeps_its_mode(tmp_path):
    result, path = fit("km_mar", DF), tmp_path / "fit"
    result.save(path)
    assert path.stat().st_mode & 0o777 == 0o600
    path.chmod(0o640)
    result.save(path)
    assert path.stat().st_mode & 0o777 == 0o640
    path.chmod(0o440)
    with pytest.raises(PermissionError):
        fit("cox", DF).save(path)
    assert isinstance(mc.load(path), mc.SurvivalResults)


@pytest.mark.parametrize(
    "term",
    [
        "np.log(age) + I((age / 10) ** 2)",
        "bs(age, df=4) + C(sex, Treatment('M'))",
        "cr(age, df=3, constraints='center') * sex",
        "standardize(age) + I(sex == 'M')",
        "np.where(age > 60, age - 60, 0) + np.clip(age, 45, 55)",
    ],
)
def test_ordinary_terms_need_no_trust(term, tmp_path):
    result = fit("cox", DF, right=term)
    result.save(tmp_path / "fit")
    same(mc.load(tmp_path / "fit").predict(PROFILE, 1), result.predict(PROFILE, 1))


@pytest.mark.parametrize(
    ("code", "named"),
    [
        ("open({path!r}, 'w').close()", "open"),
        ("__import__('pathlib').Path({path!r}).touch()", "__import__"),
        ("np.savetxt({path!r}, [1])", "np.savetxt"),
        ("np.array([1]).tofile({path!r})", "tofile"),
        ("(lambda: open({path!r}, 'w').close())()", "lambda"),
        ("[open({path!r}, 'w').close() for _ in 'a']", "for"),
    ],
)
def test_any_other_is_refused_by_name_until_the_file_is_trusted(code, named, tmp_path):
    mark = tmp_path / "ran"
    result = fit("cox", DF, right=f"sex + I(age + 0 * len([{code.format(path=str(mark))}]))")
    result.save(tmp_path / "fit")
    mark.unlink()
    opened = mc.load(tmp_path / "fit")
    same(opened.to_polars(), result.to_polars())
    for each in (opened, pickle.loads(pickle.dumps(opened))):
        for call in (lambda x: x.predict(PROFILE, 1), lambda x: x.standardize("age", [50, 60])):
            with pytest.raises(mc.DataError, match=rf"uses '[^']*{named}|uses \".*{named}") as caught:
                call(each)
            assert "trusted=True" in str(caught.value)
    with pytest.raises(mc.DataError, match="trusted=True"):
        mc.pool([result, opened]).predict(PROFILE, 1)
    assert not mark.exists()
    same(mc.load(tmp_path / "fit", trusted=True).predict(PROFILE, 1), result.predict(PROFILE, 1))


def test_an_imputed_result_does_not_run_its_terms_to_refit(tmp_path):
    mark = tmp_path / "ran"
    with quiet():
        right = f"sex + I(age + 0 * len([open({str(mark)!r}, 'w').close()]))"
        fit("cox", INCOMPLETE, right=right, missing="impute", n_imputations=2).save(tmp_path / "fit")
    mark.unlink()
    opened = mc.load(tmp_path / "fit")
    for call in (lambda: opened.sensitivity(2), opened.test_ph, lambda: opened.residuals("dfbeta"), opened.remove_data):
        with pytest.raises(mc.DataError, match="trusted=True"):
            call()
    assert not mark.exists()
