"""Bring a result of format 8 up to format 9, in which a density holds its rows with no time as other results do."""

from typing import Any

import numpy as np

from .format1 import Values

_CENSORED, _UNKNOWN, _TIMED, _SILENT = 0, 3, -1, -2
_OF_CENSORED = {"observed": 1.0, "class_known": 1.0, "part_known": 1.0}  # the other probabilities are 0 there


def upgraded(model: Values) -> Values:
    if model["kind"] != "density":
        return model
    record = model["record"] | {"rows": model["record"]["rows"] and _set_aside(model["record"]["rows"])}
    return model | {"record": record, "densities": list(map(_with_variance, model["densities"]))}


def _with_variance(density: Values) -> Values:
    """The variances that were shown: those of the rows' terms, by Rubin's rule."""
    if density["coefficient_variance"] is not None or not (series := density["series"]):
        return density
    variance, m = np.mean([each["variances"] for each in series], axis=0), len(series)
    between = np.var([each["coefficients"] for each in series], axis=0, ddof=1) if m > 1 else 0
    return density | {"coefficient_variance": variance + (1 + 1 / m) * between}


def _set_aside(rows: Values) -> Values:
    """The rows with an infinite time, which come last in their group, become censored at the time before them."""
    sample = rows["sample"]
    time, state, part, has_time = sample["time"], sample["state"], sample["part"], sample["time"] < np.inf
    if has_time.all():
        return rows
    codes = state if part is None else state + 4 * (part.astype(np.int32) + 1)
    is_silent = (state != _CENSORED).all() and (state[~has_time] == _UNKNOWN).all()
    sample = sample | {
        "time": time[np.maximum.accumulate(np.where(has_time, np.arange(len(time)), has_time.argmax()))],
        "state": np.where(has_time, state, _CENSORED).astype(state.dtype),
        "part": part if part is None else np.where(has_time, part, -1).astype(part.dtype),
        "untimed": np.where(has_time, _TIMED, _SILENT if is_silent else codes).astype(codes.dtype),
    }

    def padded(values: Any, name: str = "") -> Any:
        if not isinstance(values, np.ndarray):
            return values and {key: padded(each, key) for key, each in values.items()}
        out = np.full((*values.shape[:-1], len(time)), _OF_CENSORED.get(name, 0.0))
        out[..., has_time] = values
        return out

    return {"sample": sample, "probabilities": padded(rows["probabilities"])}
