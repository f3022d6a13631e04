"""One model fitted to one date's quotes."""

from ._base_correlation import QuotedTerms, with_index_levels
from ._calibrate import Options, calibrate, choose_free, timed_fit
from ._diagnostics import fitted_index_note, index_label
from ._gaps import fit_across_gaps, lacks_equity, with_gaps_filled
from ._implied_copula import PenalisedSearch
from ._kernel import Kernel
from ._objectives import Objective, bid_ask_widths
from ._problem import Problem, quoted, tranches_of
from ._result import Fit, cut_to, load_fit, read_fit
