from . import laws as laws
from . import models as models
from ._core.checks import enable_x64 as enable_x64
from ._core.errors import DiffcdoError as DiffcdoError
from ._core.errors import DiffcdoWarning as DiffcdoWarning
from ._core.errors import InputError as InputError
from ._core.errors import NoSolutionError as NoSolutionError
from ._core.settings import Settings as Settings
