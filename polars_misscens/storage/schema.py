"""Format 2: every key of a saved result, what it holds, and the object that is made of it.

The keys are the format, and the classes are not. To rename an attribute, write `key=(kind, "attribute")`. To add or
change a key, raise `saving.FORMAT` and write an upgrade, as `format1.py` is.
"""

from typing import Any

import polars as pl

from ..core.risk_sets import Counts
from ..core.sample import Sample, Variable
from ..estimators import beran, cosine_series, diagnosis, logrank, product_limit
from ..estimators.additive import AdditiveModel
from ..estimators.cox.model import TIES, CoxModel
from ..estimators.regression.model import Hazard
from ..estimators.regression.prediction import Predictor
from ..inference import (
    conditional,
    curve,
    density,
    incidence,
    intervals,
    marginal,
    predicted_curves,
)
from ..inference.analysis import Analysis, Notes
from ..inference.baseline import Baseline, Noise
from ..inference.cov_types import COV_TYPES, Errors
from ..inference.engine import Estimate
from ..inference.record import Record
from ..inputs.covariates import Covariates
from ..inputs.dataset import Description
from ..inputs.formula.design import Design
from ..inputs.formula.factors import Factor
from ..inputs.formula.terms import Memory
from ..missingness import completion, conditions, models, plan, probabilities
from .kinds import Bounds, Keys, Maybe, Named, Numbers, OneOf, Several, Value

# ruff: noqa: E501
# fmt: off
ANY, TEXT, FLAG, WHOLE, REAL = Value(), Value(str), Value(bool), Value(int), Value(int | float)
TEXTS, FRAME = Several(TEXT), Value(pl.DataFrame)
BY_ROW, CODES, BY_SLOT = Maybe(Numbers("rows")), Maybe(Numbers("rows", "iu")), Numbers("slots")
COUNTED, BY_TERM, BY_TERM_AND_SLOT = Numbers("slots", "biuf"), Numbers("terms"), Numbers("terms slots")

# What every result knows of its fit.
SAMPLE = Keys(
    Sample, time=Numbers("rows"), state=Numbers("rows", "i"), bounds=Bounds("rows", "segments"), time_name=TEXT,
    pooled=FLAG, weight=BY_ROW, sampling=BY_ROW, entry=BY_ROW, cluster=CODES, cause=CODES, n_causes=WHOLE, arm=CODES,
    odds=Maybe(Numbers("rows"), float), known_rho=BY_ROW,
    variables=Several(Keys(Variable, name=TEXT, values=Numbers("rows", "iuf"))),
    design=Maybe(Numbers("terms rows")), design_names=TEXTS,
    event_design=Maybe(Numbers("event_terms rows")), observed_design=Maybe(Numbers("observed_terms rows")),
)
CHANCES = Keys(
    probabilities.Probabilities, event=Numbers("* timed"), observed=Numbers("timed"),
    reweighted_event=Maybe(Numbers("* timed")), inflation=Maybe(Numbers("* timed")),
)
MODEL = Maybe(OneOf(
    kernel=Keys(models.Kernel, kernel=TEXT, bandwidth=ANY, scale=TEXT),
    logistic=Keys(models.Logistic, formula=Maybe(TEXT)),
    partition=Keys(models.Partition, intervals=ANY),
    learner=Keys(models.Learner._saved, folds=WHOLE),
))
METHOD = Keys(
    plan.Recipe, method=Value(str, completion.METHODS), event_model=MODEL, observed_model=MODEL, seed=WHOLE,
    rules=Value(int, (1, 2)),
)
ERRORS = Keys(
    Errors, cov_type=Value(str, COV_TYPES), n_resamples=WHOLE, n_jobs=Maybe(WHOLE), progress=Maybe(FLAG), replays=FLAG
)
NOTES = Keys(
    Notes, n_resamples=WHOLE, n_failed_resamples=WHOLE,
    fits=Keys(
        probabilities.FitNotes, event_models=Named(WHOLE), observed_models=Named(WHOLE), findings=Named(WHOLE),
        adjustments=Keys(conditions.Adjustments, floors=REAL, clips=REAL, empty_windows=REAL),
    ),
)
DATA = Keys(
    Description, time_name=TEXT, status_name=TEXT, formula=Maybe(TEXT), counts=Numbers("4"), n_dropped=REAL,
    dropped_for=TEXTS, n_clusters=Maybe(WHOLE), readings=Several(Several(TEXT, TEXT, REAL)), may_be_alive=FLAG,
    causes=TEXTS, names_event=FLAG, groups=FRAME, strata=FRAME, levels=Named(Value(pl.Series)), types=Maybe(FRAME),
    tolerance=REAL, sampling_means=Maybe(Numbers("segments")),
)


def _record(analysis: dict[str, Any] | None, **parts: Any) -> Record:
    shared = {name: parts[name] for name in ("recipe", "errors", "notes")}
    return Record(**parts, analysis=None if analysis is None else Analysis(**analysis, **shared))


FIT = Keys(
    _record, data=(DATA, "description"), completion=(METHOD, "recipe"), errors=ERRORS, notes=NOTES, remarks=TEXTS,
    by_group=Numbers("groups 4"), rows=(Maybe(Keys(dict, sample=SAMPLE, chances=(Maybe(CHANCES), "fitted"))), "analysis"),
), "record"

# A formula's right side. `constants` and `states` are by the place of a node in the term's text.
MEMORY = Keys(Memory, constants=Named(ANY), states=Named(ANY), portable=FLAG, orders=Named(TEXTS), narrow=TEXTS)
FACTOR = Keys(
    Factor, code=TEXT, columns=TEXTS, levels=Maybe(Value(tuple)), states=Several(Value(dict)), text_columns=TEXTS,
    memory=Maybe(MEMORY),
)
DESIGN = Keys(
    Design, names=TEXTS, terms=Several(Several(TEXT, WHOLE, WHOLE)),
    products=Several(Several(Several(TEXT, Maybe(Numbers("levels columns"))))),
)
COVARIATES = Keys(
    Covariates, factors=Several(FACTOR), design=Maybe(DESIGN), strata=TEXTS, stratum_terms=Maybe(Named(FACTOR))
)

# Estimates.
COUNTS = Keys(
    Counts, at_risk=COUNTED, events=COUNTED, unknown=COUNTED, leaving=Maybe(COUNTED),
    entries=Maybe(Several(Numbers("entries"), Bounds("entries", "curves"), Numbers("entries"))),
)
TOTALS = Keys(
    product_limit.Totals, at_risk=BY_SLOT, events=BY_SLOT, stable_events=BY_SLOT, squared_events=BY_SLOT,
    extra=Maybe(BY_SLOT),
)
SLOTS: dict[str, Any] = {"time": BY_SLOT, "bounds": Bounds("slots", "curves")}
CHI_SQUARE = Keys(intervals.ChiSquare, statistic=REAL, df=WHOLE)
# survival
_C: dict[str, Any] = dict(**SLOTS, survival=BY_SLOT, log_variance=BY_SLOT, counts=COUNTS, totals=Maybe(TOTALS), hazard=Maybe(BY_SLOT), hazard_variance=Maybe(BY_SLOT), area=Maybe(Numbers("3 slots")), fractional=Maybe(Numbers("curves", "b")))
CURVE = Keys(curve.Curve, **_C, companion=Maybe(Keys(curve.Curve, **_C, companion=Value(type(None)))))
MARGINAL = Keys(marginal.MarginalCurves, curve=CURVE, form=TEXT, shares_clusters=FLAG)
BERAN = Keys(conditional.ConditionalFit, smoothing=Keys(beran.Smoothing, kernel=TEXT, bandwidth=BY_TERM), undersmooth=FLAG, narrow=Maybe(BY_TERM))
INCIDENCES = Keys(incidence.Incidences, **SLOTS, incidence=Numbers("causes slots"), variance=Numbers("causes slots"), event_mass=Numbers("causes slots"), moments=Numbers("4 causes slots"), end=Numbers("curves"), shares_clusters=FLAG, fractional=Maybe(Numbers("curves", "b")))
# regression
_STANDARDISED: dict[str, Any] = {"centre": BY_TERM, "scale": BY_TERM}
REGRESSION = OneOf(
    additive=Keys(AdditiveModel, **_STANDARDISED, tau=REAL), cox=Keys(CoxModel, **_STANDARDISED, ties=Value(str, TIES))
)
ESTIMATE = Keys(Estimate, value=BY_TERM, covariance=Numbers("terms terms"), plug_in=FLAG)
BASELINE = Keys(
    Baseline, **SLOTS, level=BY_SLOT, drift=BY_TERM_AND_SLOT, slope=Maybe(BY_SLOT),
    drift_slope=Maybe(BY_TERM_AND_SLOT), exposure=Maybe(BY_SLOT), exposure_slope=Maybe(BY_SLOT),
)
NOISE = Keys(
    Noise, variance=BY_SLOT, cross=BY_TERM_AND_SLOT, with_slope=Maybe(BY_SLOT),
    slope_variance=Maybe(BY_SLOT), slope_cross=Maybe(BY_TERM_AND_SLOT),
)
HAZARD = Keys(Hazard, baseline=BASELINE, noise=NOISE, counts=COUNTS, fractional=FLAG)
CURVES = OneOf(
    marginal=MARGINAL,
    conditional=Keys(conditional.ConditionalCurves, curve=CURVE, fit=BERAN, profiles=Numbers("terms curves"), sizes=Numbers("curves")),
    predicted=Keys(predicted_curves.PredictedCurves, predictor=Keys(Predictor, model=REGRESSION, estimate=ESTIMATE, hazard=HAZARD), profiles=Numbers("terms profiles"), strata=Numbers("profiles", "iu"), monotone=FLAG),
)
# density
SERIES = Keys(
    cosine_series.Series, upper=REAL, discrete=FLAG, coefficients=Numbers("cosines"), variances=Numbers("cosines"),
    kept=Numbers("cosines", "b"), cutoff=WHOLE, shift=REAL, projected=Maybe(Numbers("grid")),
)
TUNING = Keys(
    cosine_series.Tuning, threshold=REAL, base_terms=REAL, terms_per_log=REAL, monotone=Maybe(TEXT), discrete=FLAG
)
DENSITY = Keys(density.Density, procedure=Keys(density.Procedure, tuning=TUNING, mechanism=TEXT, upper=REAL, impute=Maybe(TEXT), n_imputations=WHOLE), series=Several(SERIES), availability=Several(REAL, REAL), variance=Maybe(Numbers("grid")))
DIAGNOSIS = Keys(
    diagnosis.Diagnosis, test=CHI_SQUARE, min_rho=Numbers("groups"), effective_size=Numbers("groups"),
    edges=Numbers("edges"), over_time=Numbers("groups intervals 4"), by_auxiliary=Numbers("auxiliary_levels 4"),
    auxiliary_levels=Named(Several(Numbers("levels", "iuf"), FLAG)), curves=Named(MARGINAL),
)

_OF_REGRESSION = Keys(dict, fit=FIT, covariates=COVARIATES, model=REGRESSION, estimate=ESTIMATE, hazard=HAZARD)
RESULTS = {
    "SurvivalResults": Keys(dict, fit=FIT, source=CURVES, groups=FRAME, title=TEXT, notes=TEXTS),
    "IncidenceResults": Keys(dict, fit=FIT, incidences=INCIDENCES),
    "AdditiveHazardsResults": _OF_REGRESSION,
    "CoxResults": _OF_REGRESSION,
    "ConditionalSurvivalResults": Keys(dict, fit=FIT, covariates=COVARIATES, estimator=(BERAN, "fit"), rule=TEXT, overview=FRAME),
    "LogrankResults": Keys(dict, fit=FIT, logrank=Keys(logrank.Logrank, rho=REAL, test=CHI_SQUARE, observed=Numbers("groups"), expected=Numbers("groups")))  ,
    "MissingnessResults": Keys(dict, fit=FIT, diagnosis=DIAGNOSIS),
    "DensityResults": Keys(dict, fit=FIT, densities=Several(DENSITY), mechanism=TEXT, n_timeless=Numbers("groups")),
}
# fmt: on
