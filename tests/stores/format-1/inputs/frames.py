import cvxpy as cp
import pandas as pd

import jackgap


def sample(rng, n):
    return pd.DataFrame({"usual": rng.random(n), "peak": 20.0 * (rng.random(n) < 0.005)})


def problem(demand):
    """It can take the DataFrame or its array. A stock below 15 has no recourse at a peak."""
    stock, bought = cp.Variable(name="stock"), cp.Variable(demand.shape, bounds=[0, 5])
    cost = stock + 2 * cp.sum(bought) / demand.shape[0]
    return cp.Problem(cp.Minimize(cost), [stock + bought >= demand])


def model():
    return jackgap.CvxpyModel(sample, problem)
