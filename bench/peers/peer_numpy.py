"""NumPy, vectorised over runs. Usage: peer_numpy.py WORKLOAD RUNS THREADS

Runs are the last axis, in blocks that stay in cache. With runs first, matmul and linalg.solve
would make a library call for every small matrix.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.random import Generator

import workloads as w
from workloads import HORIZON, INS, TRACKER, Array, Model

SCHEDULE = w.kalman_schedule()


def start(model: Model, rng: Generator, runs: int) -> tuple[Array, Array, Array]:
    """The truth, the estimate and its covariance at step 0."""
    x = np.sqrt(model.p0)[:, None] * rng.standard_normal((len(model.F), runs))
    return x, np.zeros_like(x), np.repeat(np.diag(model.p0)[:, :, None], runs, axis=2)


def dot(a: Array, b: Array) -> Array:
    return np.einsum("ir,ir->r", a, b)


def predict(F: Array, Q: Array, xh: Array, P: Array) -> tuple[Array, Array]:
    P = F @ (F @ P.reshape(len(F), -1)).reshape(P.shape)
    P += Q[:, :, None]
    return F @ xh, P


def whiten(model: Model, P: Array, nu: Array, r: Array) -> tuple[Array, Array, Array]:
    """W = L^-1 H P, y = L^-1 nu and diag L, where L L' = H P H' + diag(r)."""
    W, y, pivots = P[model.measured].copy(), nu.copy(), np.empty_like(nu)
    columns = W[:, model.measured]
    for i in range(len(y)):
        pivots[i] = np.sqrt(columns[i, i] + r[i])
        scale = 1 / pivots[i]
        W[i] *= scale
        y[i] *= scale
        W[i + 1 :] -= columns[i, i + 1 :, None] * W[i]
        y[i + 1 :] -= columns[i, i + 1 :] * y[i]
    return W, y, pivots


def update(xh: Array, P: Array, W: Array, y: Array) -> None:
    xh += np.einsum("ijr,ir->jr", W, y)
    P -= np.einsum("ijr,ikr->jkr", W, W)


def kalman(rng: Generator, runs: int) -> Array:
    F, G, seen = TRACKER.F, np.linalg.cholesky(TRACKER.Q), TRACKER.measured
    x, xh, _ = start(TRACKER, rng, runs)
    squares, g = np.zeros(runs), np.zeros(runs)
    alarms = np.empty((HORIZON, 2, runs), bool)
    for k, (sigma, K, S_inv, A, c) in enumerate(zip(*SCHEDULE, strict=True)):
        noise = rng.standard_normal((6, runs))
        x, xh = F @ x + G @ noise[:4], F @ xh
        nu = x[seen] + sigma[:, None] * noise[4:] - xh[seen]
        xh += K @ nu
        g = np.maximum(0, g + dot(nu, A @ nu) + c)
        alarms[k, 0] = dot(nu, S_inv @ nu) >= w.CHI2_THRESHOLD
        alarms[k, 1] = g >= w.CUSUM_THRESHOLD
        error = x - xh
        squares += dot(error, error)
    return np.vstack([squares / HORIZON, alarms[: w.ONSET - 1].any(axis=0)])


def log_density(nu: Array, HPH: Array, r: Array) -> Array:
    a, b, d = HPH[0, 0] + r[0], HPH[0, 1], HPH[1, 1] + r[1]
    det = a * d - b * b
    return -(np.log(det) + (d * nu[0] ** 2 - 2 * b * nu[0] * nu[1] + a * nu[1] ** 2) / det) / 2


def robust(rng: Generator, runs: int) -> Array:
    F, G, seen = TRACKER.F, np.linalg.cholesky(TRACKER.Q), TRACKER.measured
    r0, r1 = TRACKER.r[:, None], TRACKER.r[:, None] + w.OUTLIER_VARIANCE
    x, xh, P = start(TRACKER, rng, runs)
    squares = np.zeros(runs)
    for _ in range(HORIZON):
        noise = rng.standard_normal((6, runs))
        sigma = np.where(rng.random(runs) < w.OUTLIER_PRIOR, np.sqrt(r1), np.sqrt(r0))
        x = F @ x + G @ noise[:4]
        xh, P = predict(F, TRACKER.Q, xh, P)
        nu = x[seen] + sigma * noise[4:] - xh[seen]
        L = log_density(nu, P[seen, seen], r1) - log_density(nu, P[seen, seen], r0)
        W, y, _ = whiten(TRACKER, P, nu, np.where(L >= w.OUTLIER_THRESHOLD, r1, r0))
        update(xh, P, W, y)
        error = x - xh
        squares += dot(error, error)
    return squares[None] / HORIZON


def imm(rng: Generator, runs: int) -> Array:
    F, G, seen = TRACKER.F, np.linalg.cholesky(TRACKER.Q), TRACKER.measured
    x, xh, P = start(TRACKER, rng, runs)
    bank, mu = [(xh, P), (xh, P)], np.array([np.ones(runs), np.zeros(runs)])
    agile, squares = np.zeros(runs, bool), np.zeros(runs)
    for _ in range(HORIZON):
        noise = rng.standard_normal((6, runs))
        agile = rng.random(runs) < np.where(agile, w.TRANSITION[1, 1], w.TRANSITION[0, 1])
        x = F @ x + np.where(agile, *np.sqrt(w.MODE_SCALES[::-1])) * (G @ noise[:4])
        z = x[seen] + np.sqrt(TRACKER.r)[:, None] * noise[4:]
        (x0, P0), (x1, P1) = bank
        dx, dP, prior = x1 - x0, P1 - P0, w.TRANSITION.T @ mu
        spread, log_weights = dx[:, None] * dx, []
        for j in range(2):
            b = w.TRANSITION[1, j] * mu[1] / prior[j]  # mode 2's share of the mixture
            mixed = x0 + b * dx, P0 + b * (dP + (1 - b) * spread)
            xh, P = bank[j] = predict(F, w.MODE_SCALES[j] * TRACKER.Q, *mixed)
            W, y, pivots = whiten(TRACKER, P, z - xh[seen], TRACKER.r)
            update(xh, P, W, y)
            log_weights.append(np.log(prior[j] / (pivots[0] * pivots[1])) - dot(y, y) / 2)
        mu[0] = 1 / (1 + np.exp(log_weights[1] - log_weights[0]))
        mu[1] = 1 - mu[0]
        error = x - mu[0] * bank[0][0] - mu[1] * bank[1][0]
        squares += dot(error, error)
    return squares[None] / HORIZON


def ins(rng: Generator, runs: int) -> Array:
    sigma, seen = np.sqrt(np.r_[np.diag(INS.Q), INS.r])[:, None], INS.measured
    x, xh, P = start(INS, rng, runs)
    squares = np.zeros(runs)
    for _ in range(HORIZON):
        noise = sigma * rng.standard_normal((21, runs))
        x = INS.F @ x + noise[:15]
        xh, P = predict(INS.F, INS.Q, xh, P)
        W, y, _ = whiten(INS, P, x[seen] + noise[15:] - xh[seen], INS.r)
        W *= (dot(y, y) <= w.GATE).astype(float)
        update(xh, P, W, y)
        error = x - xh
        squares += dot(error, error)
    return squares[None] / HORIZON


def in_blocks(block: Callable[[Generator, int], Array], size: int, seed: int, runs: int) -> Array:
    rng = Generator(np.random.SFC64(seed))
    return np.hstack([block(rng, min(size, runs - done)) for done in range(0, runs, size)])


if __name__ == "__main__":
    sizes = {kalman: 8000, robust: 4000, imm: 4000, ins: 250}
    w.run_in_processes({f.__name__: partial(in_blocks, f, size) for f, size in sizes.items()})
