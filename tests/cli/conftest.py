import json
import shlex
from typing import NamedTuple

import pytest

from diffcdo.cli import _main


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def run(capsys, monkeypatch):
    """Run a command line in this process, leaving JAX's cache settings as the tests have them."""
    monkeypatch.setattr("diffcdo.cli._runtime.keep_compilations", lambda: None)
    monkeypatch.setenv("DIFFCDO_DEBUG", "1")

    def run(line):
        status = _main.main(shlex.split(line))
        return Ran(status, *capsys.readouterr())

    return run
