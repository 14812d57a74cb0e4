import io
import json
from dataclasses import dataclass

import pandas as pd
import pytest

from dpc_cli.cli.main import run
from tests.problems import gaussian_tasks, write_tasks


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)

    @property
    def table(self):
        text = dict.fromkeys(("name", "task", "sample"), str)
        exact = {"float_precision": "round_trip"} if pd.__version__ < "3" else {}  # its default loses the last digit
        return pd.read_csv(io.StringIO(self.out), sep="\t", dtype=text, **exact)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def as_if_large(monkeypatch):
    """Nearly all problems here are so small that they would meet no shortlist, float32 pass or general solver."""
    monkeypatch.setattr("dpc_cli.design.scaled._SMALL", 0)
    monkeypatch.setattr("dpc_cli.engine.solver.small._BYTES", 0)


@pytest.fixture(params=["small", "large"])
def at_both_sizes(request):
    if request.param == "large":
        request.getfixturevalue("as_if_large")


@pytest.fixture
def dpc(capsys):
    """Run a command line in this process, and insist on its exit status."""

    def call(line, *more, status=0):
        capsys.readouterr()
        outcome = Outcome(run([*line.split(), *map(str, more)]), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return call


@pytest.fixture
def refused(dpc):
    """Insist on exit status 2 and one error that has all these words in it."""

    def call(line, *words):
        outcome = dpc(line, status=2)
        errors = [line for line in outcome.err.splitlines() if line.lower().startswith(("dpc: error:", "error:"))]
        assert len(errors) == 1 and not outcome.out, outcome
        assert all(word in errors[0] for word in words), errors[0]

    return call


@pytest.fixture
def always_packed(monkeypatch, as_if_large):
    """Treat small matrices as tall ones are: packed on loading, and estimated in float32."""
    monkeypatch.setattr("dpc_cli.design.matrices.packed._LONG", 0)


@pytest.fixture
def small():
    """Three tasks of 40 features, also written to small.h5."""
    Xs, ys = gaussian_tasks(0)
    write_tasks("small.h5", Xs, ys, feature_names=[f"gene{number}" for number in range(40)])
    return Xs, ys
