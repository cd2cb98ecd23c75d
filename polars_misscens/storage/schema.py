"""Format 9: every key of a saved model, what it holds, and the object that is made of it.

The keys are the format, and the classes are not. To rename an attribute, write `key=(field, "attribute")`. To add or
change a key, raise `saving.FORMAT` and add a module to `upgrades/`.
"""

import importlib
import pkgutil
from functools import partial
from typing import Any, get_args

import polars as pl

from .. import estimators
from ..core import Counts, Grid, Mortality, Sample, Variable
from ..estimators.aalen.effects import Effects
from ..estimators.aalen.fit import AalenModel
from ..estimators.beran.curves import Beran, ConditionalCurves, UndersmoothedSteps
from ..estimators.beran.smoothing import Smoothing
from ..estimators.cox.model import TieRule
from ..estimators.cox.penalty import Penalty
from ..estimators.density.estimator import CosineSeries, Density
from ..estimators.density.series import Series, Tuning
from ..estimators.diagnosis import Diagnosis
from ..estimators.incidence import AalenJohansen, AtRisk, IncidenceSteps
from ..estimators.logrank import Logrank
from ..estimators.parametric.curves import Smooth, SmoothCurves
from ..estimators.parametric.model import Distribution
from ..estimators.product_limit.curves import Form, KaplanMeier, ProductLimitSteps
from ..estimators.product_limit.formulas import Totals
from ..estimators.regression.averages import AveragedCurves
from ..estimators.regression.curves import PredictedCurves
from ..estimators.regression.model import Hazard, HazardEstimate, Regression
from ..estimators.regression.steps import PredictedSteps
from ..estimators.regression.targets import Population
from ..estimators.relative.ages import AgeGroups
from ..estimators.relative.net import NetSteps, PoharPerme
from ..estimators.scores.model import Calibration, Scoring
from ..fitting.coarsening import refined
from ..fitting.conditional import FittedConditional
from ..fitting.curves import FittedCurves
from ..fitting.likelihood import FittedLikelihood
from ..fitting.model import Answers, Pooled
from ..fitting.others import FittedAalen, FittedDensity, FittedDiagnosis, FittedLogrank
from ..fitting.parametric import FittedParametric
from ..fitting.predictions import Derivation
from ..fitting.regression import FittedRegression
from ..fitting.scores import FittedScores, Horizons
from ..fitting.subgroups import FittedSubgroups
from ..inference.analysis import Analysis, Notes, Record
from ..inference.baseline import Baseline, Noise
from ..inference.clusters import Correction
from ..inference.cov_types import CovarianceOptions, CovType
from ..inference.curves import Curves
from ..inference.engine import Estimate
from ..inference.intervals import ChiSquare, FTest, GroupTest
from ..inference.joint_noise import JointNoise
from ..inference.paths import Pointwise
from ..inference.steps import RiskSteps
from ..inputs.covariates.designs import Covariates
from ..inputs.covariates.refill import Refill
from ..inputs.description import Description
from ..inputs.formula.design import Design
from ..inputs.formula.factors import Factor
from ..inputs.formula.terms import Memory
from ..inputs.rows.pieces import Places
from ..missingness import conditions, plan, probabilities, sets
from ..missingness.censoring.groups import CensoringRule
from ..missingness.completion import methods as completion
from ..missingness.imputation.imputed import Draws, Imputed
from ..missingness.models import named as models
from .fields import Apart, Bounds, Keys, Maybe, Named, Numbers, OneOf, OnGrid, Several, Subclasses, Value

for _module in pkgutil.walk_packages(estimators.__path__, f"{estimators.__name__}."):
    importlib.import_module(_module.name)  # so that every regression is known by its `kind`

# fmt: off
ANY, TEXT, FLAG, WHOLE, REAL = Value(), Value(str), Value(bool), Value(int), Value(int | float)
TEXTS, FRAME = Several(TEXT), Value(pl.DataFrame)
BY_ROW, CODES, BY_SLOT = Maybe(Numbers("rows")), Maybe(Numbers("rows", "iu")), Numbers("slots")
COUNTED, BY_TERM, BY_TERM_AND_SLOT = Numbers("slots", "biuf"), Numbers("terms"), Numbers("effects slots")

# What every result knows of its fit.
SAMPLE = Keys(
    Sample, time=Numbers("rows"), state=Numbers("rows", "i"), bounds=Bounds("rows", "segments"), time_name=TEXT,
    pooled=FLAG, weight=BY_ROW, sampling=BY_ROW, timing=BY_ROW, untimed=CODES, label=CODES,
    entry=BY_ROW, cluster=CODES, cause=CODES, n_causes=WHOLE, arm=CODES,
    parts=Several(Several(WHOLE, WHOLE)), part=CODES, censoring=CODES, odds=Maybe(Numbers("rows"), float),
    after=BY_ROW, possible=Maybe(Numbers("modelled rows", "b")), odds_cause=WHOLE, known_rho=BY_ROW,
    lost=Maybe(Numbers("rows", "b")), until=BY_ROW, lost_hazard=BY_ROW, share=BY_ROW, profile=CODES,
    hazard_scores=Maybe(Numbers("hazards rows")), hazard_moves=Maybe(Numbers("hazards rows")), subject=CODES,
    continues=Maybe(Numbers("rows", "b")), standing=Maybe(Numbers("3 rows")),
    mortality=Maybe(Apart(Keys(
        Mortality, rates=Numbers("levels ages years"), first_age=WHOLE, first_year=WHOLE, per_year=REAL
    ))),
    variables=Several(Keys(Variable, name=TEXT, values=Numbers("rows", "iuf"))),
    design=Maybe(Numbers("terms rows")), design_names=TEXTS,
    event_design=Maybe(Numbers("event_terms rows")), observed_design=Maybe(Numbers("observed_terms rows")),
)
PROBABILITIES = Keys(
    probabilities.Probabilities, event=Numbers("* rows"), observed=Numbers("rows"),
    reweighted_event=Maybe(Numbers("* rows")), inflation=Maybe(Numbers("* rows")), guess=Maybe(Numbers("rows")),
    nested=Maybe(Keys(
        sets.Nested, of_class=Numbers("classes rows"), within=Numbers("parts rows"), class_known=Numbers("rows"),
        part_known=Numbers("classes rows"),
    )),
)
NAMED_MODEL = Maybe(OneOf(
    kernel=Keys(models.Kernel, kernel=TEXT, bandwidth=ANY, scale=TEXT),
    logistic=Keys(models.Logistic, formula=Maybe(TEXT)),
    partition=Keys(models.Partition, intervals=ANY),
    learner=Keys(models.Learner._saved, folds=WHOLE),
))
METHOD = Keys(
    plan.Recipe, method=Value(str, (*get_args(completion.Method), completion.FULL_LIKELIHOOD)), seed=WHOLE,
    event_model=NAMED_MODEL, observed_model=NAMED_MODEL,
    censoring=Maybe(Keys(
        CensoringRule, variables=TEXTS, strata=Several(WHOLE), is_tested=FLAG, of_non_events=FLAG, reweights=FLAG,
        end=REAL,
    )),
)
COVARIANCE = Keys(
    CovarianceOptions, cov_type=Value(str, get_args(CovType)), n_resamples=WHOLE, n_jobs=Maybe(WHOLE),
    progress=Maybe(FLAG), corrects=FLAG,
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
    tolerance=REAL, n_subjects=REAL, sampling_means=Maybe(Numbers("segments")), imputed=Maybe(Named(REAL)),
    time_text=Maybe(TEXT), test_strata=TEXTS, repeats=FLAG, changing=TEXTS, unnamed_pieces=FLAG, landmark=REAL,
)


def _record(analysis: dict[str, Any] | None, **parts: Any) -> Record:
    shared = {name: parts[name] for name in ("recipe", "cov", "notes")}
    if (places := parts["places"]) is not None:
        n_rows = len(places.row) if places.source is None else places.source.max() + 1
        if analysis is None or n_rows != len(analysis["sample"]):
            raise ValueError("model.record.places should be those of its rows")
    within = parts["correction"] and parts["correction"].stratum_df
    if within is not None and len(within) != parts["description"].strata.height:
        raise ValueError("model.record.correction.stratum_df should be that of its strata")
    if (recorded := parts["recorded"]) is not None:
        parts["recorded"] = Analysis(**shared | recorded)
    return Record(**parts, analysis=None if analysis is None else Analysis(**analysis, **shared))


_ROWS = Keys(dict, sample=SAMPLE, probabilities=(Maybe(PROBABILITIES), "fitted"))
_PLACES = Keys(
    Places, row=Numbers("pieces", "iu"), source=Maybe(Numbers("pieces", "iu")), entry=Maybe(Numbers("pieces")),
    time=Maybe(Numbers("pieces")), is_last=Maybe(Numbers("pieces", "b")),
)
_CORRECTION = Apart(Keys(
    Correction, factor=Numbers("fits"), df=Numbers("fits"), term_factor=Numbers("terms"), term_df=Numbers("terms"),
    stratum_df=Maybe(Numbers("strata")),
))
RECORD = Keys(
    _record, data=(DATA, "description"), completion=(METHOD, "recipe"), covariance=(COVARIANCE, "cov"), notes=NOTES,
    by_group=Numbers("groups 4"), sizes=Numbers("groups"), rows=(Maybe(_ROWS), "analysis"), places=Maybe(_PLACES),
    remarks=TEXTS, is_coarse=FLAG, correction=Maybe(_CORRECTION),
    recorded=Maybe(Apart(Keys(dict, **_ROWS.keys, covariance=(COVARIANCE, "cov")))),
)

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

# Regressions, on the standardised scale.
SLOTS: dict[str, Any] = {"time": BY_SLOT, "bounds": Bounds("slots", "curves")}
_on_grid = partial(OnGrid, grid=Keys(Grid, **SLOTS, ramps=Numbers("3 slots")), refined=refined)
COUNTS = Keys(
    Counts, at_risk=COUNTED, events=COUNTED, unknown=COUNTED, leaving=Maybe(COUNTED),
    entries=Maybe(Several(Numbers("entries"), Bounds("entries", "curves"), Numbers("entries"))),
)
BASELINE = Keys(
    Baseline, **SLOTS, level=Numbers("* slots"), drift=Numbers("* effects slots"), slope=Maybe(BY_SLOT),
    drift_slope=Maybe(BY_TERM_AND_SLOT), exposure=Maybe(BY_SLOT), exposure_slope=Maybe(BY_SLOT),
)
NOISE = OneOf(
    table=Keys(
        Noise, variance=Numbers("* * slots"), cross=Numbers("* coefficients slots"), with_slope=Maybe(BY_SLOT),
        slope_variance=Maybe(BY_SLOT), slope_cross=Maybe(BY_TERM_AND_SLOT),
    ),
    rows=Keys(
        JointNoise, bounds=SLOTS["bounds"], classical=Numbers("baselines slots"), own=Numbers("baselines risk_rows"),
        row_bounds=Bounds("risk_rows", "slots"), loads=Numbers("baselines loads risk_rows"),
        directions=Numbers("directions baselines risk_rows"), weights=Numbers("directions risk_rows"),
    ),
)
HAZARD = _on_grid(Keys(
    Hazard, baseline=BASELINE, noise=Maybe(NOISE), counts=COUNTS, fractional=FLAG, ends=Maybe(Numbers("curves"))
))
SETTINGS = Subclasses(
    Regression, centre=BY_TERM, scale=BY_TERM, tau=REAL, ties=Value(str, get_args(TieRule)), df=WHOLE,
    distribution=Value(str, get_args(Distribution)), varying=Several(WHOLE), unit=Numbers("1"),
    knots=Maybe(Numbers("modelled knots")), landmark=REAL, cuts=Several(Several(REAL)), start=REAL, excess=FLAG,
    penalty=Maybe(Apart(Keys(Penalty, theta=Maybe(REAL), ridge=BY_TERM))),
)
SETTINGS.known["inner"] = SETTINGS
AT_RISK = Apart(Keys(AtRisk, **SLOTS, counts=COUNTS))
_SQUARE = Numbers("coefficients coefficients")
ESTIMATE = Keys(Estimate, value=Numbers("coefficients"), covariance=_SQUARE, plug_in=FLAG, unseen=Maybe(_SQUARE))
REGRESSION: dict[str, Any] = {"model": SETTINGS, "estimate": ESTIMATE, "hazard": HAZARD}

# Curves. The variance of a survival curve is that of its logarithm.
_STEPS = SLOTS | {
    "value": BY_SLOT, "variance": BY_SLOT, "fractional": Numbers("curves", "b"),
    "area": Maybe(Keys(Pointwise, variance=BY_SLOT, area_variance=BY_SLOT, area_covariance=BY_SLOT)),
}
_TOTALS = Keys(
    Totals, at_risk=BY_SLOT, events=BY_SLOT, stable_events=BY_SLOT, squared_events=BY_SLOT, extra=Maybe(BY_SLOT)
)
_SURVIVAL = _STEPS | {"counts": COUNTS, "totals": _TOTALS, "hazard_variance": Maybe(BY_SLOT)}
STEPS = _on_grid(OneOf(
    survival=Keys(ProductLimitSteps, **_SURVIVAL),
    net=Keys(NetSteps, **_STEPS, counts=COUNTS, slope=Maybe(BY_SLOT)),
    undersmoothed=Keys(
        UndersmoothedSteps, **_SURVIVAL, shows_narrow=FLAG, narrow=OneOf(survival=Keys(ProductLimitSteps, **_SURVIVAL))
    ),
    incidence=Keys(
        IncidenceSteps, **_STEPS, events=BY_SLOT, end=Numbers("curves"), stable=BY_SLOT, p_variance=BY_SLOT,
        pq_covariance=BY_SLOT, q_variance=BY_SLOT,
    ),
))
BERAN = Keys(
    Beran, smoothing=Keys(Smoothing, kernel=TEXT, bandwidth=BY_TERM), undersmooth=FLAG, narrow=Maybe(BY_TERM),
    shows_narrow=FLAG,
    profiles=Numbers("terms profiles"),
)
_TABLE: dict[str, Any] = {"table": STEPS, "per_group": WHOLE, "dependent": FLAG}
_OF_GROUPS = OneOf(
    kaplan_meier=Keys(KaplanMeier, form=Value(str, get_args(Form))), aalen_johansen=Keys(AalenJohansen),
    pohar_perme=Keys(PoharPerme, ages=Keys(AgeGroups, starts=Several(REAL), weights=Several(REAL))),
)
_POPULATION = Keys(
    Population, z=Numbers("settings terms members"), strata=Numbers("settings members", "iu"), own=FLAG, size=REAL,
    monotone=FLAG, weights=Maybe(Numbers("members")),
)
_WHOLE = _on_grid(OneOf(
    survival=Keys(PredictedSteps, **_STEPS, counts=COUNTS, hazard=BY_SLOT),
    incidence=Keys(RiskSteps, **_STEPS, events=BY_SLOT, end=Numbers("curves")),
))
CURVES = OneOf(
    marginal=Keys(Curves, estimator=_OF_GROUPS, **_TABLE),
    conditional=Keys(ConditionalCurves, estimator=BERAN, **_TABLE, sizes=Numbers("curves")),
    predicted=Keys(
        PredictedCurves.of_profiles, regression=(Keys(HazardEstimate, **REGRESSION), "fitted"),
        profiles=Numbers("terms profiles"), strata=Numbers("profiles", "iu"), monotone=(FLAG, "population.monotone"),
    ),
    averaged=Keys(
        AveragedCurves.of, regression=(Keys(HazardEstimate, **REGRESSION), "fitted"),
        whole=(Maybe(Apart(_WHOLE)), "kept"), population=(Maybe(_POPULATION), "estimator.population"),
    ),
    smooth=Keys(
        SmoothCurves.of, estimate=ESTIMATE, at_risk=AT_RISK, whole=(Maybe(Apart(_WHOLE)), "kept"),
        estimator=Keys(Smooth, model=SETTINGS, population=Maybe(_POPULATION), acting=Several(WHOLE), incidences=FLAG),
    ),
)

# The rest.
TEST = OneOf(
    chi_square=Keys(ChiSquare, statistic=REAL, df=WHOLE), f=Keys(FTest, statistic=REAL, df=WHOLE, df_denom=REAL)
)
LOGRANK = Keys(
    Logrank, rho=REAL, gamma=REAL, trend=FLAG, test=TEST, observed=Numbers("groups"), expected=Numbers("groups"),
)
_TUNING = Keys(Tuning, threshold=REAL, base_terms=REAL, terms_per_log=REAL, monotone=Maybe(TEXT), discrete=FLAG)
DENSITY = Keys(
    Density, availability=Several(REAL, REAL), variance=Maybe(Numbers("grid")),
    coefficient_variance=Maybe(Numbers("cosines")),
    estimator=Keys(CosineSeries, tuning=_TUNING, mechanism=TEXT, upper=REAL, impute=Maybe(TEXT), n_imputations=WHOLE),
    series=Several(Keys(
        Series, upper=REAL, discrete=FLAG, coefficients=Numbers("cosines"), variances=Numbers("cosines"),
        kept=Numbers("cosines", "b"), cutoff=WHOLE, shift=REAL, projected=Maybe(Numbers("grid")),
    )),
)
DIAGNOSIS = Keys(
    Diagnosis, test=TEST, min_rho=Numbers("groups"), effective_size=Numbers("groups"), edges=Numbers("edges"),
    over_time=Numbers("groups intervals 4"), by_auxiliary=Numbers("auxiliary_levels 4"),
    auxiliary_levels=Named(Several(Numbers("levels", "iuf"), FLAG)), curves=Named(STEPS),
)
EFFECTS = _on_grid(Keys(
    Effects, time=BY_SLOT, value=Numbers("effects slots"), variance=Numbers("effects slots"), mass=BY_SLOT, start=REAL,
    end=REAL, n_unused=Numbers("2"), p_values=Numbers("2 effects"), grid=Numbers("grid", "iu"),
    skewness=Numbers("effects grid"), covariance=Maybe(Numbers("effects grid grid")),
))
CALIBRATION = Keys(
    Calibration, bins=WHOLE, keys=Numbers("3 bins", "iu"), values=Numbers("4 bins"), fractional=Numbers("bins", "b")
)


# The fitted models.
_TEST = Maybe(Keys(GroupTest, tests=Several(TEST), n_left_out=WHOLE), str | None)
_ANSWERS = Keys(
    Answers, counts=Maybe(Named(Several(REAL))), llf=Maybe(Several(REAL, REAL)), test=_TEST,
    profile=Maybe(Numbers("3 coefficients")),
)
_EVERY: dict[str, Any] = {"record": RECORD, "answers": _ANSWERS}
_FITTED = _EVERY | {"model": SETTINGS, "covariates": COVARIATES, "coefficients": ESTIMATE, "hazard": Maybe(HAZARD)}
_POOLABLE = {
    "regression": Keys(FittedRegression, **_FITTED),
    "likelihood": Keys(FittedLikelihood, **_FITTED),
    "parametric": Keys(FittedParametric, **_FITTED, at_risk=Maybe(AT_RISK)),
    "curves": Keys(
        FittedCurves, **_EVERY, curves=CURVES, groups=FRAME, title=TEXT, notes=TEXTS,
        at_risk=Maybe(AT_RISK),
    ),
}
_IMPUTED = Keys(
    Imputed,
    columns=Named(Keys(
        Draws, rows=Numbers("nulls", "iu"), donors=Numbers("values", "iu"), drawn=Numbers("imputations nulls", "iu")
    )),
    refills=Named(Keys(
        Refill, factors=Several(FACTOR), widths=Named(WHOLE), design=DESIGN, places=Numbers("refilled", "iu"),
        columns=Named(Value(pl.Series)),
    )),
)
_DERIVATION = Keys(
    Derivation, data=Maybe(FRAME), values=Maybe(Value(pl.Series)), monotone=FLAG, is_one_profile=FLAG,
    acting=Maybe(Several(WHOLE)), weights=Maybe(Numbers("standard")),
)
_SCORES = Keys(
    FittedScores, **_EVERY, scoring=Keys(Scoring, at=REAL, knows_failures=FLAG), models=TEXTS,
    value=Numbers("groups scores"), covariance=Numbers("groups scores scores"), calibration=Maybe(CALIBRATION),
    measures=Maybe(Numbers("2 groups measures")),
)
MODEL = OneOf(
    **_POOLABLE,
    pooled=Keys(
        Pooled, **_EVERY, fits=Apart(Several(OneOf(**_POOLABLE))), imputed=Maybe(_IMPUTED), change=Maybe(_DERIVATION),
    ),
    conditional=Keys(FittedConditional, **_EVERY, covariates=COVARIATES, beran=BERAN, rule=TEXT, overview=FRAME),
    aalen=Keys(
        FittedAalen, **_EVERY, model=Keys(AalenModel, centre=BY_TERM, scale=BY_TERM, tau=REAL), covariates=COVARIATES,
        effects=EFFECTS,
    ),
    scores=_SCORES,
    horizons=Keys(Horizons.of, fits=Several(_SCORES)),
    logrank=Keys(FittedLogrank, **_EVERY, logrank=LOGRANK),
    subgroups=Keys(
        FittedSubgroups, **_EVERY, title=TEXT, effect=TEXT, ratio=Maybe(TEXT), keys=FRAME, notes=TEXTS,
        values=Numbers("7 subgroups"),
    ),
    diagnosis=Keys(FittedDiagnosis, **_EVERY, diagnosis=DIAGNOSIS),
    density=Keys(FittedDensity, **_EVERY, densities=Several(DENSITY), mechanism=TEXT, n_timeless=Numbers("groups")),
)
# fmt: on
