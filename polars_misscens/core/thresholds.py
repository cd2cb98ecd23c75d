"""Every size at which the library switches from one algorithm to another, with the reason for it.

A second algorithm stays only while it saves a benchmarked job much time or memory, and a test shows that both agree.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any


@dataclass
class Thresholds:
    # These change only the time or the memory that a fit takes. Both sides agree but for rounding.

    rows_per_thread: int = 100_000
    """With fewer rows each, starting the threads costs more than they save."""
    rows_for_fast_levels: int = 20_000
    """From here, a column of a few labels is coded by comparisons within polars, which beats hashing and NumPy."""
    rows_for_packed_sort: int = 2000
    """From here, sorting values with their indices in the low bits beats NumPy's argsort."""
    rows_for_shared_gathers: int = 20_000
    """From here, a column that is both a covariate and a variable of ρ and m is reordered once, and copied."""
    rows_for_blocks: int = 32_768
    """Beyond this, row-wise formulas run a block at a time, so that their temporaries stay in the cache."""
    segments_for_joint_steps: int = 200
    """From here, short segments accumulate together, since a call for each would dominate."""
    rows_of_short_segment: int = 32
    """Those are the segments with fewer rows than this."""
    codes_for_comparisons: int = 8
    """Up to this many codes, or twice as many of one byte, are found by one comparison each, which beats a table."""
    codes_per_row_for_sorting: int = 4
    """With more possible codes, those in use are found by sorting, since a table of them all would be mostly empty."""
    rows_per_group_for_own_sort: int = 50
    """From here, each group's outcomes are sorted in place, which beats one sort of all the rows."""
    rows_per_time_for_few_ties: float = 1.1
    """With fewer, taking the first row at each time and adding the others spares the memory of each row's slot."""
    rows_per_chunk: int = 16_384
    """A longer curve, or its robust variance, is computed in chunks: twice as fast, in far less memory."""
    rows_for_splitting_pairs: int = 8192
    """More rows are split by the bits of their rank until each part fits the cache."""
    rows_for_regression_subsample: int = 50_000
    """Beyond this, a subsample gives a Cox or parametric fit its start and curvature, which saves passes."""
    rows_for_logistic_subsample: int = 40_000
    """The same for a logistic model that the user names."""
    classes_for_conjugate_gradients: int = 8
    """From here, the curvature, with a block for each pair of causes, is too costly to form."""
    events_for_summed_ties: int = 12
    """Up to this many at a time, as in a bootstrap, adding Efron's terms is quicker than their closed form."""
    groups_for_direct_gray: int = 6
    """Up to this, Gray's variance is quickest as written. Its cost grows with the cube of the groups."""
    cells_per_time_for_envelope: int = 20_000
    """Beyond this, the running maximum of many additive hazards is read off their envelope."""
    terms_for_likelihood_series: int = 200_000
    """From here, empirical likelihood uses a power series, since exact sums are quadratic."""
    values_for_interpolated_t: int = 5000
    """More critical values of t are interpolated, since each takes a root search."""
    cells_of_remembered_fits: float = 1e6
    """Up to this many imputations × rows × columns, completed tables stay in memory once made."""
    work_for_gray_in_summary: float = 2e9
    """Beyond this many groups³ × rows, a summary does not wait for Gray's test."""

    # These bound work that would grow faster than the rows. The far side is an approximation, well within a standard
    # error.

    copies_for_exact_terms: int = 2_000_000
    """A term such as a median sees weighted rows as copies. More are thinned in proportion, with a warning."""
    subjects_for_ranking_on_grid: int = 50_000
    """More subjects are put in bins of rank from an even grid, which saves a sort."""
    subjects_of_subsample: int = 12_000
    """With three times as many failures, the default models choose their terms on a subsample."""
    cells_of_coarse_table: int = 16_384
    """Those models are then fitted to counts in coarse bins, if the table stays in the cache."""
    subjects_for_sliced_kernel: float = 1e9
    """Up to this, `Kernel()` on time alone smooths bins of ranks, which is ten times as fast."""
    nodes_of_square_kernel: float = 2e6
    """The same with one more variable, while the grid of one cell has no more nodes."""
    points_for_binned_kernel: int = 2000
    """Any other kernel is exact up to this many distinct points."""
    pairs_for_binned_kernel: int = 20_000_000
    """It is also exact up to this many pairs of neighbours, and beyond both is binned."""
    subjects_for_short_chains: int = 20_000
    """From here, an imputation needs fewer rounds and candidates, as its draws lie close together."""
    rows_for_products: int = 100_000
    """An imputation seeks its products in an even sample of no more rows, since that takes much memory."""
    coefficients_for_lbfgs: int = 150
    """With more, a working model of an imputation avoids forming its curvature in every round."""
    chi_square_of_last_bootstrap_step: float = 0.5
    """Replicates lie far apart, so their default models stop at so short a step, and their Cox fits at 1/50 of it."""
    units_for_leave_one_out: int = 2000
    """With more subjects or clusters, the jackknife leaves out 200 random blocks in turn."""
    copies_for_dealt_blocks: float = 2e7
    """More are too many to list, so each falls in a block at random."""
    clusters_without_correction: int = 2000
    """With more, counted as equal ones, the correction for few clusters would be under 0.1%."""
    share_missed_in_strata: float = 0.05
    """A sandwich that would miss less of the variance, for the smallness of its strata, is left as it is."""
    work_for_cluster_leverage: float = 1e9
    """Beyond this many clusters × columns³, every coefficient gets the correction of a mean."""
    cells_of_scores: float = 5e7
    """Beyond this many rows × coefficients, robust standard errors take those of a working model as known."""
    cells_of_aalen_variances: float = 4e6
    """Beyond this many subjects × times, Aalen's robust or resampled variances are interpolated."""
    profiles_for_conditional_grid: int = 1000
    """Conditional survival for more distinct profiles is interpolated from a grid."""
    cells_of_absolute_risks: float = 2e8
    """Beyond this many profiles × times, absolute risks merge neighbouring times into one step."""
    cells_of_summed_risks: float = 4e6
    """The same for a mean over profiles, and for its standard error."""
    cells_of_risk_variances: float = 1e8
    """The same for the standard errors of single profiles, in predictions × causes × times."""
    predictions_for_shared_sandwich: int = 200
    """More robust standard errors share one sandwich, taken at some times of the baselines."""
    cells_of_averaged_values: float = 2e7
    """Beyond this many rows × times, a standardised curve is interpolated between exact values."""
    cells_of_averaged_variances: float = 1e6
    """The same for its variances, each of which costs a pass over the rows."""
    cells_of_weighted_variances: float = 5e5
    """The same in subjects × times, for Fine and Gray's baseline, a curve weighted for censoring, and net survival."""
    share_of_small_stratum: float = 0.02
    """A smaller stratum hardly moves G, ρ or m, so one pass serves a time of every such stratum."""

    @contextmanager
    def forced(self, **values: Any) -> Iterator[None]:
        """Move some thresholds for a while, in this process, so that a test can take either side on a small table."""
        before = replace(self)
        vars(self).update(vars(replace(self, **values)))
        try:
            yield
        finally:
            vars(self).update(vars(before))


THRESHOLDS = Thresholds()
