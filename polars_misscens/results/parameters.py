"""What the methods of results share. Each parameter has one meaning, unless a method describes it itself.

Parameters
----------
alpha
    One minus the confidence level: 0.05 gives 95% confidence intervals.
interval
    The scale of the confidence intervals: `"log-log"`, `"log"`, `"plain"`, or `"likelihood"` for empirical likelihood.
times
    One time or several. A Duration counts in days.
at
    The time, or for a table the times, at which to report.
tau
    The time up to which the area under a curve is taken.
start
    The first time of the band. By default it covers the middle 80% of the events.
stop
    The last time of the band.
new_data
    A table of covariate values, or a dict for a single profile. A row that lacks a covariate is an error, but for a fit
    to imputed tables `predict` gives it nulls.
profile
    A dict of covariate values, or a table with a row for each curve.
profile_a
    The reference profile, as a dict of covariate values.
profile_b
    The profile to compare with it.
monotone
    An additive hazard can be negative, so its survival curve is reported as its running minimum. False gives the raw
    curve. Other models are not affected.
variable
    A column on the right side of the formula.
values
    The values to set the variable to. By default its levels, or its values if it has five at most.
data
    The population to average over, which the standard errors take as fixed. By default it is the rows of the fit with
    their weights, and the standard errors include their sampling.
weights
    A column of `data`, of any scale, for a standard population. By default each of its rows counts once.
term
    The name of a coefficient, or of a whole term of the formula.
r_matrix
    Linear hypotheses, as text such as `"age = 0, sex[T.M] = 1"` or as a matrix.
scalar
    Whether the statistic is a number, and not an array, as in statsmodels.
odds
    Values of `unknown_odds`: how many times the odds of being the event an unknown outcome has, against a known one.
    With `of="lost"`, they are values of `lost_hazard`.
of
    The assumption to vary: `"unknown"` for the `unknown_odds`, or `"lost"` for the `lost_hazard` of the dropouts.
margin
    The value that a confidence limit must cross, in place of no effect, as for non-inferiority. For a ratio it is a
    ratio, such as a hazard ratio of 1.3.
by
    The column of the fit that holds the two arms.
where
    A polars expression on the fit's time, groups, covariates, strata and auxiliary variables. Only the rows that it
    selects get the odds.
cause
    In a fit of every cause, the one whose odds or hazard are varied.
reference
    The group that the others are compared with: its value, or for several columns a tuple or a dict, or for profiles
    a `row`. By default the first.
scale
    `"difference"` or `"ratio"`. A ratio is tested on the log scale, and is null where either value is 0.
bins
    The number of groups of about equal size that the predictions are cut into. Equal predictions share one.
ax
    The matplotlib axes to draw on. By default a new figure is made.
limits
    Whether to shade the pointwise confidence intervals. By default they are drawn for up to six curves.
band
    Shade the simultaneous confidence band in place of the pointwise intervals.
at_risk
    Write the numbers at risk beneath the axis, where they follow its ticks. It is on by default for up to ten groups,
    but not for a regression's curves, whose counts are those of the whole fit.
ticks
    The times to mark, or one number for the step between them.
xmax
    The time at which the axis ends.
labels
    Text in place of names, terms, levels, causes and models, as in `{"sex": "Sex", "F": "Women"}`. A key such as
    `("stage", 1)` is a level of one variable alone. Curves also take a list, with a text for each group.
pvalue
    Write the p-value of the test between the groups: the log-rank test, or for incidences Gray's test.

Returns
-------
Axes
    The matplotlib axes, or the first of them if there are several panels.
Summary
    A statsmodels summary, which prints as text and has `as_html`, `as_latex` and `as_csv`.
float | None
    The odds or the `lost_hazard`, or None if no value from 0 to infinity changes the conclusion.
"""
