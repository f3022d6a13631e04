from .._options import COMMON, Common
from .._output import Output

NEEDS_JAX = False


def examples(*, common: Common = COMMON) -> Output:
    """List the bundled markets and the made-up pool, with their sources."""
    from ...io import EXAMPLES, examples

    rows = [{"name": name, "holds": holds, "source": by} for name, (holds, by) in EXAMPLES.items()]
    return Output(examples(), rows)
