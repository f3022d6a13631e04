"""File formats: bytes to grids of cells, and tables to bytes."""

from ._grid import CellGrid, load
from ._write import write_table
