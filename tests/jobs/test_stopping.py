"""A path that ends early is the beginning of the whole one."""

import numpy as np
import pytest

from dpc_cli import InputError, read_result, solve_path
from dpc_cli.base.errors import DpcError
from dpc_cli.engine import batches
from dpc_cli.engine.problem import Problem
from dpc_cli.formats.results.checkpoint import Checkpoint
from dpc_cli.jobs import paused
from dpc_cli.jobs.selection import replicates
from tests.problems import gaussian_tasks, write_tasks

OPTIONS = "--data in.h5 --grid 24 --min-ratio 0.02 --tol 1e-10"


@pytest.fixture(autouse=True)
def _data(_in_a_folder_of_its_own):
    write_tasks("in.h5", *gaussian_tasks(1, sizes=(40, 50, 45), noise=1.5))


@pytest.fixture
def solve(dpc):
    def call(line):
        said = dpc(f"{line} {OPTIONS} --out r.h5 --force --json")
        return read_result("r.h5"), said

    return call


def spy(monkeypatch, owner, name):
    calls, original = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(arguments) or original(*arguments))
    return calls


def n_whole(built):
    """The problems that take a pass over X, which a fold's model without features does not."""
    return sum(data.n_features == 40 for data, _ in built)


def check_beginning(short, whole, length):
    assert short.lambdas.tolist() == whole.lambdas[:length].tolist() and length < len(whole.lambdas)
    assert short.objective == pytest.approx(whole.objective[:length], rel=1e-9)
    if "cv" in whole.sections:
        assert short.sections["cv"]["errors"] == pytest.approx(whole.sections["cv"]["errors"][:length], rel=1e-4)


def patient_length(whole, patience):
    errors = whole.sections["cv"]["mean_error"]
    return next(k + 1 for k in range(len(errors)) if k - errors[: k + 1].argmin() == patience)


@pytest.mark.parametrize("command", ["path", "screen --baseline", "cv", "cv --patience 2"])
def test_max_features(command, solve, dpc):
    whole = solve(command.removesuffix(" --patience 2"))[0]
    limit = whole.n_active[5]  # reached, and so not yet exceeded
    short, said = solve(f"{command} --max-features {limit}")
    check_beginning(short, whole, np.argmax(whole.n_active > limit) + 1)
    assert said.json["ended_by"] == "max_features" and f"(--max-features {limit})" in said.err
    assert ("raise --max-features" in said.err) == ("cv" in command) and "--min-ratio" not in said.err
    dpc("verify r.h5 --data in.h5")
    assert len(dpc("export r.h5 --what summary").table) == len(short.lambdas)


def test_each_half_sample_ends_by_itself(solve):
    line = "stability --subsamples 4 --false-selections 20"
    whole, short = (solve(line + more)[0].sections["stability"]["model_sizes"] for more in ("", " --max-features 2"))
    assert (short > 2).all() and (short < whole).all()


def test_a_batch_does_not_solve_past_the_limit(as_if_large, monkeypatch):
    Xs, ys = gaussian_tasks(0, d=4000, n_true=20)
    solved = spy(monkeypatch, batches, "_solve")
    result = solve_path(Xs, ys, max_features=10, screening="none")
    assert result.n_active[-1] > 10 >= result.n_active[:-1].max()
    assert min(frontier.lambdas[0] for _, frontier, _ in solved) == result.lambdas[-1]
    assert all(len(design.features) < 4000 for _, _, design in solved)
    with pytest.raises(InputError, match="max_features"):
        solve_path(Xs, ys, max_features=0)


@pytest.mark.parametrize(("method", "n_tracks"), [("--folds 3", 4), ("--validation 0.3", 2)])
def test_patience_builds_each_track_once_and_solves_nothing_past_the_end(method, n_tracks, solve, dpc, monkeypatch):
    whole = solve(f"cv {method}")[0]
    built, saved = spy(monkeypatch, Problem, "local"), spy(monkeypatch, Checkpoint, "append")
    short, said = solve(f"cv {method} --patience 3")
    check_beginning(short, whole, patient_length(whole, 3))
    assert (n_whole(built), len(saved)) == (n_tracks, n_tracks * len(short.lambdas))
    assert said.json["ended_by"] == "patience" and "(--patience 3)" in said.err and "warning" not in said.err
    dpc("verify r.h5 --data in.h5")
    dpc("plot r.h5 --out r.png")


def test_folds_side_by_side_give_the_same_result_every_time(solve, dpc, monkeypatch):
    together = spy(monkeypatch, paused.threads, "side_by_side")
    alone = solve("cv --folds 3 --patience 3 --threads 1")[0]
    assert not together
    first, second = (solve("cv --folds 3 --patience 3 --threads 2")[0] for _ in range(2))
    assert together and np.array_equal(first.sections["cv"]["errors"], second.sections["cv"]["errors"])
    assert first.sections["cv"]["errors"] == pytest.approx(alone.sections["cv"]["errors"], rel=1e-4)
    dpc("verify r.h5 --data in.h5")


@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize("when", ["at once", "later"])
def test_tracks_are_rebuilt_if_their_share_of_the_memory_is_too_small(when, n_threads, solve, monkeypatch):
    whole, follow, shares = solve("cv --folds 3")[0], replicates.follow, []

    def outgrowing(track, problem, lambdas, options, *more):
        shares.append(options.memory)
        for record in follow(track, problem, lambdas, options, *more):
            if record.k == 5 and options.memory == shares[0]:
                raise DpcError("out of memory")
            yield record

    if when == "later":
        monkeypatch.setattr(replicates, "follow", outgrowing)
    else:
        monkeypatch.setattr(paused, "LEAST_WORKING", np.inf)
    built = spy(monkeypatch, Problem, "local")
    check_beginning(solve(f"cv --folds 3 --patience 3 --threads {n_threads}")[0], whole, patient_length(whole, 3))
    assert n_whole(built) > 4


@pytest.mark.parametrize("options", ["--validation 0.3 --patience 3", "--folds 2 --patience 2 --max-features 6"])
def test_a_run_that_fails_after_every_few_points_ends_in_the_same_place(options, solve, dpc, refused, monkeypatch):
    undisturbed, line, append = (
        solve(f"cv {options}")[0],
        f"cv {options} {OPTIONS} --out s.h5 --resume",
        Checkpoint.append,
    )
    n_saved = len(undisturbed.lambdas) * (1 + len(undisturbed.sections["cv"]["fold_sizes"]))

    def failing(checkpoint, record):
        if append(checkpoint, record) and (checkpoint.count() % 3 == 0 or checkpoint.count() == n_saved):
            raise DpcError("interrupted")
        return True

    monkeypatch.setattr(Checkpoint, "append", failing)
    for _ in range(0, n_saved, 3):
        dpc(line, status=1)
    refused(f"{line} --patience 9", "--patience was")
    assert "continuing" in dpc(line).err
    for name in ("mean_error", "standard_error"):
        assert read_result("s.h5").sections["cv"][name] == pytest.approx(undisturbed.sections["cv"][name], rel=1e-4)


def test_giving_up_at_the_empty_model_says_how_to_look_further(dpc):
    assert "raise --patience" in dpc("cv --data in.h5 --lambdas 1e6,1e5,10 --patience 1").err
