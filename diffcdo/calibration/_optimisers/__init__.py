"""Minimisers and root finders, stepped from Python on functions that are compiled already."""

from ._absolute import least_absolute
from ._descent import Descent, Errors, Jacobian, Linearise, Unknowns, descend
from ._penalised import Penalised
from ._roots import FLAT, all_roots, falling_root, through
from ._settle import Settled, response, settle
from ._stepped import Optimiser, as_optimiser, first_order, least_squares
