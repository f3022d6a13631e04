from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.tiers import is_named


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        ("risk/test_a.py", True),
        ("../tests/risk/test_a.py::test_one", True),
        ("risk/test_a.py::test_one[nig]", True),
        ("risk/test_a.py::test_one[gaussian]", False),
        ("risk/test_a.py::test_on", False),
        ("test_a.py", False),
        ("risk", False),
        (".", False),
    ],
)
def test_a_file_or_an_id_names_a_test_and_a_folder_does_not(argument, expected):
    folder = Path(__file__).parent
    item = SimpleNamespace(
        path=folder / "risk/test_a.py", nodeid="tests/risk/test_a.py::test_one[nig]"
    )
    assert is_named(item, argument, folder) is expected
