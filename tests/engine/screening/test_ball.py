import itertools

import numpy as np
import pytest

from dpc_cli import solve_path
from dpc_cli.api.arguments.conversion import convert
from dpc_cli.engine.problem import Problem
from dpc_cli.engine.screening.ball import dpc_ball
from dpc_cli.engine.screening.rule import leaving_lambda_max
from dpc_cli.model.iterate import Iterate
from dpc_cli.model.loss import SquaredLoss
from dpc_cli.model.objective import Objective
from dpc_cli.model.options import ModelOptions
from dpc_cli.model.penalty import Penalty
from tests.problems import correlations, gaussian_tasks, lambda_max


def papers_ball(y, theta, normal, lam):
    v = y / lam - theta
    across = v - normal * (normal @ v) / (normal @ normal)
    return theta + across / 2, np.linalg.norm(across) / 2


@pytest.mark.parametrize("seed", range(5))
def test_with_exact_input_it_is_the_papers_ball(seed):
    Xs, ys = gaussian_tasks(seed, uneven=0.5)
    y, before = np.concatenate(ys), 0.5 * lambda_max(Xs, ys)
    W = solve_path(Xs, ys, lambdas=[before], tol=1e-13).coef(0)
    for _ in range(500):  # a gap of 1e-13 may still leave W off by its root
        eta = np.linalg.norm(W, axis=1)
        duals = [np.linalg.solve(before * np.eye(len(X)) + X * eta @ X.T, own) for X, own in zip(Xs, ys, strict=True)]
        W = np.array([eta * (theta @ X) for theta, X in zip(duals, Xs, strict=True)]).T
    residual = y - np.concatenate([X @ w for X, w in zip(Xs, W.T, strict=True)])
    ball = dpc_ball(
        Objective(SquaredLoss(y), Penalty()),
        Iterate(np.arange(40), W, residual, np.zeros(40)),
        0.8 * before,
        (0.0, 1 / before),
    )
    centre, radius = papers_ball(y, residual / before, (y - residual) / before, 0.8 * before)
    assert ball.radius == pytest.approx(radius, rel=1e-8)
    assert np.linalg.norm(ball.centre(y, residual) - centre) < 1e-8 * radius


def test_leaving_lambda_max_it_is_the_papers_ball():
    Xs, ys = gaussian_tasks(1, uneven=0.5)
    y, top, M = np.concatenate(ys), lambda_max(Xs, ys), correlations(Xs, ys)
    feature = np.linalg.norm(M, axis=1).argmax()
    gradient = np.concatenate([X[:, feature] * m for X, m in zip(Xs, M[feature], strict=True)])
    centre, radius = papers_ball(y, y / top, gradient, 0.7 * top)
    problem = Problem.local(convert(Xs, ys).data, ModelOptions())
    query = leaving_lambda_max(problem.objective, problem.store, 0.7 * top)
    assert query.balls[0].radius == pytest.approx(radius, rel=1e-7)
    assert np.linalg.norm(query.balls[0].centre(y, query.iterate.residual) - centre) < 1e-7 * radius


def test_the_dual_optimum_lies_in_the_ball_of_a_sloppy_solution_and_in_no_smaller_one():
    shares = []
    for seed in range(10):
        (Xs, ys), rng = gaussian_tasks(seed, sizes=(9, 12)[: 1 + seed % 2], uneven=0.5), np.random.default_rng(seed)
        y, exact = np.concatenate(ys), solve_path(Xs, ys, grid=12, tol=1e-13, screening="none")

        def residuals(W, Xs=Xs, ys=ys):
            return [y - X @ w for X, y, w in zip(Xs, ys, W.T, strict=True)]

        for k, sloppiness in itertools.product(range(2, 12), (0.0, 0.05, 1.0)):
            W, lam = exact.coef(k - 1) * rng.normal(1, sloppiness, (40, len(Xs))), exact.lambdas[k]
            residual, optimum = np.concatenate(residuals(W)), np.concatenate(residuals(exact.coef(k))) / lam
            dual = 0.0, 1 / lambda_max(Xs, residuals(W))
            ball = dpc_ball(
                Objective(SquaredLoss(y), Penalty()), Iterate(np.arange(40), W, residual, np.zeros(40)), lam, dual
            )
            shares.append(np.linalg.norm(optimum - ball.centre(y, residual)) / ball.radius)
    assert 0.999 < max(shares) <= 1 + 1e-9
