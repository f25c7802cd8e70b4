import cvxpy as cp
import numpy as np

import jackgap

COST, PRICE, OVEN = np.array([1.0, 1.5, 2.0]), np.array([2.5, 3.0, 5.0]), 260


def sample(rng, n):
    return rng.gamma(shape=8, scale=[15, 10, 8], size=(n, 3))


def problem(demand):
    n = demand.shape[0]
    bake = cp.Variable(3, nonneg=True, name="bake")
    sold = cp.Variable((n, 3))
    profit = cp.sum(sold @ PRICE) / n - COST @ bake
    rules = [sold <= demand, sold <= cp.outer(np.ones(n), bake), cp.sum(bake) <= OVEN]
    return cp.Problem(cp.Maximize(profit), rules)


def model():
    return jackgap.CvxpyModel(sample, problem)
