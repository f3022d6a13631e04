"""The quick tier is every test that is not marked `slow`; `--all` adds those that are."""

import pytest


def quick_only(quick, cases):
    """The cases of one argument for `parametrize`, all slow but those in `quick`."""
    assert all(case in cases for case in quick)
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]


def is_named(item, argument, folder):
    """Whether an argument of a command line that ran in `folder` is this test or its file."""
    path, _, name = argument.partition("::")
    own = item.nodeid.partition("::")[2]
    is_test = not name or own == name or own.startswith((f"{name}[", f"{name}::"))
    return is_test and (folder / path).resolve() == item.path.resolve()
