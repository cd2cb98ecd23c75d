"""Format 3: every key of a saved result, what it holds, and the object that is made of it.

The keys are the format, and the classes are not. To rename an attribute, write `key=(kind, "attribute")`. To add or
change a key, raise `saving.FORMAT` and write an upgrade, as `format2.py` is.
"""

from functools import partial
from typing import Any

import polars as pl

from ..core import Counts, Grid, Sample, Variable
from ..estimators.aalen.effects import Effects
from ..estimators.aalen.fit import AalenModel
from ..estimators.additive import AdditiveModel
from ..estimators.beran.curves import Beran, ConditionalCurves, UndersmoothedSteps
from ..estimators.beran.smoothing import Smoothing
from ..estimators.coarsening import refined
from ..estimators.cox.causes import CauseSpecificModel
from ..estimators.cox.model import TIES, CoxModel
from ..estimators.density.estimator import CosineSeries, Density
from ..estimators.density.series import Series, Tuning
from ..estimators.diagnosis import Diagnosis
from ..estimators.fine_gray.model import FineGrayModel
from ..estimators.gray import Gray
from ..estimators.incidence import AalenJohansen, AtRisk, IncidenceSteps
from ..estimators.logrank import Logrank
from ..estimators.product_limit.curves import FORMS, KaplanMeier, ProductLimitSteps
from ..estimators.product_limit.formulas import Totals
from ..estimators.regression.averages import AveragedCurves
from ..estimators.regression.curves import PredictedCurves, PredictedSteps
from ..estimators.regression.model import Fitted, Hazard, Predictor
from ..estimators.regression.targets import Population
from ..estimators.scores.model import Calibration, Scoring
from ..inference.analysis import Analysis, Notes, Record
from ..inference.baseline import Baseline, Noise
from ..inference.cov_types import COV_TYPES, Errors
from ..inference.curves import Curves
from ..inference.engine import Estimate
from ..inference.intervals import ChiSquare
from ..inference.paths import Pointwise
from ..inference.pool import Derivation, Pool
from ..inference.steps import RiskSteps
from ..inputs.covariates import Covariates
from ..inputs.dataset import Description
from ..inputs.formula.design import Design
from ..inputs.formula.factors import Factor
from ..inputs.formula.terms import Memory
from ..inputs.pieces import Places
from ..inputs.refill import Refill
from ..missingness import completion, conditions, models, plan, probabilities, sets
from ..missingness.covariates.imputed import Draws, Imputed
from .kinds import Apart, Bounds, Keys, Maybe, Named, Numbers, OneOf, OnGrid, Several, Value

# fmt: off
ANY, TEXT, FLAG, WHOLE, REAL = Value(), Value(str), Value(bool), Value(int), Value(int | float)
TEXTS, FRAME = Several(TEXT), Value(pl.DataFrame)
BY_ROW, CODES, BY_SLOT = Maybe(Numbers("rows")), Maybe(Numbers("rows", "iu")), Numbers("slots")
COUNTED, BY_TERM, BY_TERM_AND_SLOT = Numbers("slots", "biuf"), Numbers("terms"), Numbers("terms slots")

# What every result knows of its fit.
SAMPLE = Keys(
    Sample, time=Numbers("rows"), state=Numbers("rows", "i"), bounds=Bounds("rows", "segments"), time_name=TEXT,
    pooled=FLAG, weight=BY_ROW, sampling=BY_ROW, entry=BY_ROW, cluster=CODES, cause=CODES, n_causes=WHOLE, arm=CODES,
    parts=Several(Several(WHOLE, WHOLE)), part=CODES, censoring=CODES, odds=Maybe(Numbers("rows"), float),
    odds_cause=WHOLE, known_rho=BY_ROW, subject=CODES, continues=Maybe(Numbers("rows", "b")),
    variables=Several(Keys(Variable, name=TEXT, values=Numbers("rows", "iuf"))),
    design=Maybe(Numbers("terms rows")), design_names=TEXTS,
    event_design=Maybe(Numbers("event_terms rows")), observed_design=Maybe(Numbers("observed_terms rows")),
)
CHANCES = Keys(
    probabilities.Probabilities, event=Numbers("* timed"), observed=Numbers("timed"),
    reweighted_event=Maybe(Numbers("* timed")), inflation=Maybe(Numbers("* timed")),
    nested=Maybe(Keys(
        sets.Nested, of_class=Numbers("classes timed"), within=Numbers("parts timed"), class_known=Numbers("timed"),
        part_known=Numbers("classes timed"),
    )),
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
    tolerance=REAL, n_subjects=REAL, sampling_means=Maybe(Numbers("segments")), imputed=Maybe(Named(REAL)),
    time_text=Maybe(TEXT), test_strata=TEXTS, repeats=FLAG, changing=TEXTS, unnamed_pieces=FLAG,
)


def _record(analysis: dict[str, Any] | None, **parts: Any) -> Record:
    shared = {name: parts[name] for name in ("recipe", "errors", "notes")}
    if (places := parts["places"]) is not None:
        n_rows = len(places.row) if places.source is None else places.source.max() + 1
        if analysis is None or n_rows != len(analysis["sample"]):
            raise ValueError("result.fit.places should be those of its rows")
    return Record(**parts, analysis=None if analysis is None else Analysis(**analysis, **shared))


_ROWS = Keys(dict, sample=SAMPLE, chances=(Maybe(CHANCES), "fitted"))
_PLACES = Keys(
    Places, row=Numbers("pieces", "iu"), source=Maybe(Numbers("pieces", "iu")), entry=Maybe(Numbers("pieces")),
    time=Maybe(Numbers("pieces")), is_last=Maybe(Numbers("pieces", "b")),
)
FIT = Keys(
    _record, data=(DATA, "description"), completion=(METHOD, "recipe"), errors=ERRORS, notes=NOTES, remarks=TEXTS,
    by_group=Numbers("groups 4"), sizes=Numbers("groups"), rows=(Maybe(_ROWS), "analysis"), places=Maybe(_PLACES),
    is_coarse=FLAG,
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

# Regressions, on the standardised scale.
SLOTS: dict[str, Any] = {"time": BY_SLOT, "bounds": Bounds("slots", "curves")}
_on_grid = partial(OnGrid, grid=Keys(Grid, **SLOTS, ramps=Numbers("3 slots")), refined=refined)
_HAZARD: dict[str, Any] = {"fractional": FLAG, "ends": Maybe(Numbers("curves"))}
COUNTS = Keys(
    Counts, at_risk=COUNTED, events=COUNTED, unknown=COUNTED, leaving=Maybe(COUNTED),
    entries=Maybe(Several(Numbers("entries"), Bounds("entries", "curves"), Numbers("entries"))),
)
BASELINE = Keys(
    Baseline, **SLOTS, level=BY_SLOT, drift=BY_TERM_AND_SLOT, slope=Maybe(BY_SLOT),
    drift_slope=Maybe(BY_TERM_AND_SLOT), exposure=Maybe(BY_SLOT), exposure_slope=Maybe(BY_SLOT),
)
NOISE = Keys(
    Noise, variance=BY_SLOT, cross=BY_TERM_AND_SLOT, with_slope=Maybe(BY_SLOT), slope_variance=Maybe(BY_SLOT),
    slope_cross=Maybe(BY_TERM_AND_SLOT),
)
REGRESSION: dict[str, Any] = {
    "model": OneOf(
        additive=Keys(AdditiveModel, centre=BY_TERM, scale=BY_TERM, tau=REAL),
        cox=Keys(CoxModel, centre=BY_TERM, scale=BY_TERM, ties=Value(str, TIES)),
        fine_gray=Keys(FineGrayModel, centre=BY_TERM, scale=BY_TERM),
    ),
    "estimate": Keys(Estimate, value=BY_TERM, covariance=Numbers("terms terms"), plug_in=FLAG),
    "hazard": _on_grid(Keys(Hazard, baseline=BASELINE, noise=NOISE, counts=COUNTS, **_HAZARD)),
}
_OF_CAUSES = _on_grid(Keys(
    Hazard, counts=COUNTS, **_HAZARD,
    baseline=Keys(Baseline, **SLOTS, level=Numbers("causes slots"), drift=Numbers("causes terms slots")),
    noise=Maybe(Keys(Noise, variance=Numbers("causes causes slots"), cross=Numbers("causes coefficients slots"))),
))
CAUSE_SPECIFIC: dict[str, Any] = {
    "model": Keys(CauseSpecificModel, centre=BY_TERM, scale=BY_TERM, ties=Value(str, TIES), causes=TEXTS),
    "estimate": Keys(
        Estimate, value=Numbers("coefficients"), covariance=Numbers("coefficients coefficients"), plug_in=FLAG
    ),
    "hazard": _OF_CAUSES,
}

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
    undersmoothed=Keys(UndersmoothedSteps, **_SURVIVAL, narrow=OneOf(survival=Keys(ProductLimitSteps, **_SURVIVAL))),
    incidence=Keys(
        IncidenceSteps, **_STEPS, events=BY_SLOT, end=Numbers("curves"), stable=BY_SLOT, p_variance=BY_SLOT,
        pq_covariance=BY_SLOT, q_variance=BY_SLOT,
    ),
))
BERAN = Keys(
    Beran, smoothing=Keys(Smoothing, kernel=TEXT, bandwidth=BY_TERM), undersmooth=FLAG, narrow=Maybe(BY_TERM),
    profiles=Numbers("terms profiles"),
)
_TABLE: dict[str, Any] = {"table": STEPS, "per_group": WHOLE, "dependent": FLAG}
_OF_GROUPS = OneOf(kaplan_meier=Keys(KaplanMeier, form=Value(str, FORMS)), aalen_johansen=Keys(AalenJohansen))
_FITTED = OneOf(
    lambda fitted: "cause_specific" if isinstance(fitted.model, CauseSpecificModel) else "one_baseline",
    one_baseline=Keys(Fitted, **REGRESSION), cause_specific=Keys(Fitted, **CAUSE_SPECIFIC),
)
_POPULATION = Keys(
    Population, z=Numbers("settings terms members"), strata=Numbers("settings members", "iu"), own=FLAG, size=REAL
)
_WHOLE = _on_grid(OneOf(
    survival=Keys(PredictedSteps, **_STEPS, counts=COUNTS, hazard=BY_SLOT),
    incidence=Keys(RiskSteps, **_STEPS, events=BY_SLOT, end=Numbers("curves")),
))
CURVES = OneOf(
    marginal=Keys(Curves, estimator=_OF_GROUPS, **_TABLE),
    conditional=Keys(ConditionalCurves, estimator=BERAN, **_TABLE, sizes=Numbers("curves")),
    predicted=Keys(
        PredictedCurves.of, regression=(Keys(Predictor, **REGRESSION), "predictor"),
        profiles=(Numbers("terms profiles"), "estimator.profiles"),
        strata=(Numbers("profiles", "iu"), "estimator.strata"), monotone=(FLAG, "estimator.monotone"),
    ),
    averaged=Keys(
        AveragedCurves.of, regression=(_FITTED, "fitted"), whole=(Maybe(Apart(_WHOLE)), "kept"),
        population=(Maybe(_POPULATION), "estimator.population"),
    ),
)

# The rest.
CHI_SQUARE = Keys(ChiSquare, statistic=REAL, df=WHOLE)
LOGRANK = Keys(Logrank, rho=REAL, test=CHI_SQUARE, observed=Numbers("groups"), expected=Numbers("groups"))
_TUNING = Keys(Tuning, threshold=REAL, base_terms=REAL, terms_per_log=REAL, monotone=Maybe(TEXT), discrete=FLAG)
DENSITY = Keys(
    Density, availability=Several(REAL, REAL), variance=Maybe(Numbers("grid")),
    coefficient_variance=Maybe(Numbers("resampled_cosines")),
    estimator=Keys(CosineSeries, tuning=_TUNING, mechanism=TEXT, upper=REAL, impute=Maybe(TEXT), n_imputations=WHOLE),
    series=Several(Keys(
        Series, upper=REAL, discrete=FLAG, coefficients=Numbers("cosines"), variances=Numbers("cosines"),
        kept=Numbers("cosines", "b"), cutoff=WHOLE, shift=REAL, projected=Maybe(Numbers("grid")),
    )),
)
DIAGNOSIS = Keys(
    Diagnosis, test=CHI_SQUARE, min_rho=Numbers("groups"), effective_size=Numbers("groups"), edges=Numbers("edges"),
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


def _with_rows(**parts: Any) -> dict[str, Any]:
    return parts | {"curves": parts["curves"].with_rows(parts["record"].analysis)}


# Pooled results. Their own keys are those of the first fit, but for the `estimate`.
_CURVE_KEYS: dict[str, Any] = {"fit": FIT, "curves": CURVES, "groups": FRAME, "title": TEXT}
_INCIDENCE_KEYS: dict[str, Any] = _CURVE_KEYS | {
    "notes": TEXTS, "gray": Maybe(Keys(Gray, tests=Several(CHI_SQUARE), n_left_out=WHOLE)),
    "at_risk": Maybe(Apart(Keys(AtRisk, **SLOTS, counts=COUNTS))),
}
_OF_FORMULA = {"covariates": COVARIATES, "tallies": Maybe(Named(Several(REAL)))}
_ONE: dict[str, Any] = REGRESSION | _OF_FORMULA | {"hazard": Maybe(REGRESSION["hazard"])}
_EVERY: dict[str, Any] = CAUSE_SPECIFIC | _OF_FORMULA | {"hazard": Maybe(_OF_CAUSES)}
_FIT_OR_NONE = Maybe(FIT[0]), "record"


def _kind_of_fit(parts: dict[str, Any]) -> str:
    if "curves" in parts:
        return "incidence" if "gray" in parts else "survival"
    return "cause_specific" if isinstance(parts["model"], CauseSpecificModel) else "one_baseline"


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
POOL = Maybe(Apart(Keys(
    Pool, imputed=Maybe(_IMPUTED),
    derivation=Maybe(Keys(Derivation, data=Maybe(FRAME), values=Maybe(Value(pl.Series)), monotone=FLAG)),
    fits=Several(OneOf(
        _kind_of_fit,
        one_baseline=Keys(dict, fit=_FIT_OR_NONE, **_ONE), cause_specific=Keys(dict, fit=_FIT_OR_NONE, **_EVERY),
        survival=Keys(_with_rows, **_CURVE_KEYS, notes=Maybe(TEXTS)),
        incidence=Keys(_with_rows, **_INCIDENCE_KEYS),
    )),
)))


def _with_pool(**parts: Any) -> dict[str, Any]:
    pool, analysis = parts["pool"], parts["record"].analysis
    if pool is None and parts.get("hazard", True) is None:
        raise ValueError("result.hazard should be there")
    if pool and pool.imputed and not (analysis and pool.imputed.suits(analysis.sample, len(pool.fits))):
        raise ValueError("result.pool.imputed should be of its rows")
    return _with_rows(**parts) if "curves" in parts else parts


RESULTS = {
    "SurvivalResults": Keys(_with_pool, **_CURVE_KEYS, notes=TEXTS, pool=POOL),
    "IncidenceResults": Keys(_with_pool, **_INCIDENCE_KEYS, pool=POOL),
    "AdditiveHazardsResults": Keys(_with_pool, fit=FIT, **_ONE, pool=POOL),
    "CoxResults": Keys(_with_pool, fit=FIT, **_ONE, pool=POOL),
    "CauseSpecificResults": Keys(_with_pool, fit=FIT, **_EVERY, pool=POOL),
    "FineGrayResults": Keys(_with_pool, fit=FIT, **_ONE, pool=POOL),
    "ConditionalSurvivalResults": Keys(dict, fit=FIT, covariates=COVARIATES, beran=BERAN, rule=TEXT, overview=FRAME),
    "AalenResults": Keys(
        dict, fit=FIT, model=Keys(AalenModel, centre=BY_TERM, scale=BY_TERM, tau=REAL), covariates=COVARIATES,
        effects=EFFECTS,
    ),
    "ScoreResults": Keys(
        dict, fit=FIT, scoring=Keys(Scoring, at=REAL, knows_failures=FLAG), models=TEXTS,
        value=Numbers("groups scores"), covariance=Numbers("groups scores scores"), calibration=Maybe(CALIBRATION),
    ),
    "LogrankResults": Keys(dict, fit=FIT, logrank=LOGRANK),
    "MissingnessResults": Keys(dict, fit=FIT, diagnosis=DIAGNOSIS),
    "DensityResults": Keys(dict, fit=FIT, densities=Several(DENSITY), mechanism=TEXT, n_timeless=Numbers("groups")),
}
# fmt: on
