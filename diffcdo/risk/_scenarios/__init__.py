"""Full revaluation under other markets."""

from ._explain import Explanation, explain
from ._grid import Grid, grid
from ._stress import Stress, stress
