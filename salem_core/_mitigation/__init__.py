"""Plans and tallies: what a method does in each class, what that costs, and the estimate that its shots give.

Nothing here depends on where the channels came from, or on where the shots will run.
"""

from salem_core._mitigation.combined import CombinedTally, split_runs, with_terms
from salem_core._mitigation.cost import Cost
from salem_core._mitigation.estimate import Estimate, NoEstimateError, exp_or_inf
from salem_core._mitigation.folding import characters, cost_of_measuring, fold_tables, folded_plan, listed_context
from salem_core._mitigation.methods import (
    METHODS,
    Method,
    check_classes,
    check_protocol,
    check_threshold,
    get_method,
    options_by_method,
)
from salem_core._mitigation.outcomes import AnyTally, OutcomeTally
from salem_core._mitigation.overhead import (
    log_acceptance,
    log_mean,
    log_mean_weight,
    repeated_time_fraction,
    time_fraction,
)
from salem_core._mitigation.plan import Plan
from salem_core._mitigation.protocols import (
    Extrapolation,
    GlobalInversion,
    MitigationProtocol,
    OneRun,
    Power,
    SameShots,
    count_runs,
)
from salem_core._mitigation.shifts import Loadings, Response, Shifts
from salem_core._mitigation.tally import (
    MAX_CHANNEL_ERROR,
    ChannelErrors,
    Origin,
    Tally,
    coefficient_table,
    history_doubt,
    tally_terms,
)

__all__ = [
    "MAX_CHANNEL_ERROR",
    "METHODS",
    "AnyTally",
    "ChannelErrors",
    "CombinedTally",
    "Cost",
    "Estimate",
    "Extrapolation",
    "GlobalInversion",
    "Loadings",
    "Method",
    "MitigationProtocol",
    "NoEstimateError",
    "OneRun",
    "Origin",
    "OutcomeTally",
    "Plan",
    "Power",
    "Response",
    "SameShots",
    "Shifts",
    "Tally",
    "characters",
    "check_classes",
    "check_protocol",
    "check_threshold",
    "coefficient_table",
    "cost_of_measuring",
    "count_runs",
    "exp_or_inf",
    "fold_tables",
    "folded_plan",
    "get_method",
    "history_doubt",
    "listed_context",
    "log_acceptance",
    "log_mean",
    "log_mean_weight",
    "options_by_method",
    "repeated_time_fraction",
    "split_runs",
    "tally_terms",
    "time_fraction",
    "with_terms",
]
