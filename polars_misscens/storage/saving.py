"""The saved form of a result: a versioned tree of numbers and text, beside a list of plain arrays.

A file holds the tree and the arrays, and so does a pickle. Private classes appear only under the tags below, so they
are free to move or be renamed. Their fields are part of the format: to add one, list it in `_ABSENT`; to change one,
raise `FORMAT`, and have `decode` bring the older trees up to date.
"""

import dataclasses
from datetime import date, timedelta
from functools import cache
from typing import Any

import numpy as np
import polars as pl

from ..core.arrays import Array
from ..errors import DataError
from ..inputs.conversion import plain_value

FORMAT = 1

# The fields that a file of this format may lack, as release 0.1's do, and what they then are.
_ABSENT: dict[str, dict[str, Any]] = {
    "conditional_fit": {"narrow": None},
    "covariates": {"stratum_terms": None},
    "curve": {"fractional": None},
    "description": {"types": None, "dropped_for": {"tuple": []}},
    "factor": {"memory": None},
    "fit_notes": {"findings": {"dict": []}},
    "hazard": {"fractional": False},
    "incidences": {"fractional": None},
    "probabilities": {"inflation": None},
    "recipe": {"rules": 1},
}


@cache
def _classes() -> dict[str, type]:
    from ..core import risk_sets
    from ..core.sample import Sample, Variable
    from ..estimators import beran, cosine_series, linear, product_limit
    from ..inference import (
        analysis,
        conditional,
        curve,
        density,
        diagnosis,
        hypotheses,
        incidence,
        marginal,
        predicted_curves,
        prediction,
        regression,
    )
    from ..inference.record import Record
    from ..inputs import covariates, dataset
    from ..inputs.formula import design, factors, terms
    from ..missingness import conditions, models, plan, probabilities

    return {
        "adjustments": conditions.Adjustments,
        "analysis": analysis.Analysis,
        "baseline": linear.Baseline,
        "chi_square": hypotheses.ChiSquare,
        "conditional_curves": conditional.ConditionalCurves,
        "conditional_fit": conditional.ConditionalFit,
        "counts": risk_sets.Counts,
        "covariates": covariates.Covariates,
        "curve": curve.Curve,
        "density": density.Density,
        "description": dataset.Description,
        "design": design.Design,
        "diagnosis": diagnosis.Diagnosis,
        "estimate": regression.Estimate,
        "factor": factors.Factor,
        "fit_notes": probabilities.FitNotes,
        "hazard": regression.Hazard,
        "incidences": incidence.Incidences,
        "kernel": models.Kernel,
        "learner": models.Learner,
        "logistic": models.Logistic,
        "logrank": hypotheses.Logrank,
        "marginal_curves": marginal.MarginalCurves,
        "memory": terms.Memory,
        "noise": regression.Noise,
        "notes": analysis.Notes,
        "partition": models.Partition,
        "predicted_curves": predicted_curves.PredictedCurves,
        "predictor": prediction.Predictor,
        "probabilities": probabilities.Probabilities,
        "procedure": density.Procedure,
        "recipe": plan.Recipe,
        "record": Record,
        "sample": Sample,
        "series": cosine_series.Series,
        "settings": analysis.Settings,
        "smoothing": beran.Smoothing,
        "specification": regression.Specification,
        "totals": product_limit.Totals,
        "tuning": cosine_series.Tuning,
        "variable": Variable,
    }


def encode(value: Any) -> dict[str, Any]:
    tags = {kind: tag for tag, kind in _classes().items()}
    arrays: dict[int, tuple[int, Array]] = {}  # by identity, so that an array that is shared is stored once

    def walk(node: Any) -> Any:
        if isinstance(node, np.generic):
            node = plain_value(node) if node.dtype.kind in "mM" else node.item()
        if isinstance(node, date | timedelta):
            return {"moment": _encode_series(pl.Series([node]))}
        if node is None or isinstance(node, bool | int | float | str):
            return node
        if isinstance(node, np.ndarray) and node.dtype.kind in "biuf":
            return {"array": arrays.setdefault(id(node), (len(arrays), node))[0]}
        if isinstance(node, list):
            return [walk(each) for each in node]
        if isinstance(node, tuple):
            return {"tuple": [walk(each) for each in node]}
        if isinstance(node, dict):
            return {"dict": [[walk(key), walk(each)] for key, each in node.items()]}
        if isinstance(node, pl.Series):
            return {"column": _encode_series(node)}
        if isinstance(node, pl.DataFrame):
            return {"frame": [_encode_series(each) for each in node]}
        if type(node) in tags:
            names = [each.name for each in dataclasses.fields(node)]
            return {
                "type": tags[type(node)],
                "fields": {name: None if name == "classifier" else walk(getattr(node, name)) for name in names},
            }
        raise TypeError(
            f"The result holds a {type(node).__name__}, from a function of the formula, and cannot be saved."
        )

    return {"format": FORMAT, "tree": walk(value), "arrays": [array for _, array in arrays.values()]}


def decode(state: dict[str, Any]) -> Any:
    if state["format"] > FORMAT:
        raise DataError(
            f"The result was saved in format {state['format']}, and this release reads up to {FORMAT}. Upgrade it."
        )

    def walk(node: Any) -> Any:
        match node:
            case list():
                return [walk(each) for each in node]
            case {"array": index}:
                return state["arrays"][index]
            case {"tuple": items}:
                return tuple(walk(items))
            case {"dict": pairs}:
                return dict(walk(pairs))
            case {"column": column}:
                return _decode_series(column)
            case {"moment": column}:
                return _decode_series(column).item()
            case {"frame": columns}:
                return pl.DataFrame([_decode_series(each) for each in columns])
            case {"type": tag, "fields": fields}:
                made: Any = object.__new__(_classes()[tag])
                vars(made).update({name: walk(each) for name, each in (_ABSENT.get(tag, {}) | fields).items()})
                return made
        return node

    return walk(state["tree"])


def _encode_series(series: pl.Series) -> dict[str, Any]:
    dtype: Any = series.dtype
    arguments = [
        getattr(dtype, name) for name in ("time_unit", "time_zone", "precision", "scale") if hasattr(dtype, name)
    ]
    if isinstance(dtype, pl.Enum):
        arguments = [dtype.categories.to_list()]
    if isinstance(dtype, pl.Enum | pl.Categorical | pl.Decimal):
        plain = series.cast(pl.String)
    else:
        plain = series.bin.encode("hex") if dtype == pl.Binary else series.to_physical()
    return {"name": series.name, "dtype": dtype.base_type().__name__, "arguments": arguments, "values": plain.to_list()}


def _decode_series(column: dict[str, Any]) -> pl.Series:
    kind = getattr(pl, column["dtype"])
    if not (isinstance(kind, type) and issubclass(kind, pl.DataType)):
        raise DataError(f"The saved result names {column['dtype']!r}, which is no type of polars.")
    dtype = kind(*column["arguments"])
    if dtype == pl.Binary:
        return pl.Series(column["name"], column["values"], pl.String).str.decode("hex")
    stored = pl.Int64 if dtype.is_temporal() else pl.String if kind is pl.Decimal else dtype
    return pl.Series(column["name"], column["values"], stored).cast(dtype)
