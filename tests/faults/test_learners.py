"""What scikit-learn and joblib promise their users holds here too."""

import joblib
import numpy as np
import pytest
import sklearn
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

import polars_misscens as mc
from tests.support.checks import close, same
from tests.support.frames import OUTCOME, study

DF = study(200)


def table(classifier, data=DF, **options):
    learner = mc.Learner(classifier, folds=2)
    return mc.cox(data, f"{OUTCOME} ~ sex + age", event_model=learner, observed_model=learner, **options).to_polars()


class Recorder(LogisticRegression):
    seen = []  # noqa: RUF012

    def fit(self, X, y, sample_weight=None):
        self.seen.append((X.copy(), y.copy()))
        return super().fit(X, y, sample_weight)


def test_a_classifier_gets_its_rows_shuffled_by_the_seed_alone():
    Recorder.seen.clear()
    for data in (DF, DF.reverse()):
        table(Recorder(max_iter=1000), data)
    for (features, labels), (again, _) in zip(Recorder.seen[:4], Recorder.seen[4:], strict=True):
        close(features, again)
        for column in (*features.T, labels):
            assert abs(np.corrcoef(column, np.arange(len(column)))[0, 1]) < 4 / np.sqrt(len(column))


@pytest.mark.parametrize("routing", [False, True])
def test_sampling_weights_reach_the_classifier_inside_a_pipeline_or_a_search(routing):
    def plain():
        return LogisticRegression(C=np.inf, tol=1e-10, max_iter=1000, solver="newton-cholesky")

    pipeline = make_pipeline(StandardScaler(), plain())
    expected = table(plain(), sampling_weights="survey")
    for classifier in (
        pipeline,
        GridSearchCV(plain(), {"fit_intercept": [True]}, cv=2, scoring="neg_log_loss"),
        GridSearchCV(pipeline, {"standardscaler__with_std": [True, False]}, cv=2),
    ):
        with sklearn.config_context(enable_metadata_routing=routing):
            same(table(classifier, sampling_weights="survey"), expected, 1e-6)


def test_one_that_cannot_take_them_is_refused():
    with pytest.raises(ValueError, match="must take `sample_weight`"):
        table(make_pipeline(StandardScaler(), KNeighborsClassifier()), sampling_weights="survey")


def test_a_fitted_classifier_starts_afresh_and_is_left_as_it_was():
    forest = RandomForestClassifier(5, min_samples_leaf=10, warm_start=True)
    expected = table(forest)
    trees = forest.fit(np.eye(3)[[0, 1, 2, 0]], [0, 1, 1, 0]).estimators_[:]
    same(table(forest), expected)
    assert forest.estimators_ == trees and forest.random_state is None


def test_inner_splitters_and_candidates_are_seeded():
    candidates = [DecisionTreeClassifier(splitter="random", min_samples_leaf=size) for size in (8, 10, 12, 15)]
    splitter = KFold(2, shuffle=True)
    search = GridSearchCV(make_pipeline(LogisticRegression()), {"logisticregression": candidates}, cv=splitter)
    same(table(search), table(search))
    assert splitter.random_state is None


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
def test_any_backend_gives_the_same_resamples(backend):
    options = {"cov_type": "bootstrap", "n_resamples": 30, "event_model": mc.Kernel(), "observed_model": mc.Kernel()}
    expected = mc.km_mar(DF, OUTCOME, **options).at(1)
    with joblib.parallel_config(backend=backend, n_jobs=2):
        for n_jobs in (None, 2):
            same(mc.km_mar(DF, OUTCOME, n_jobs=n_jobs, **options).at(1), expected)
