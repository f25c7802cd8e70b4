"""Models that live in the running script. Arguments: the folder of stores, and the runs."""

import json
import sys

import cvxpy as cp
import numpy as np

import jackgap

SCALE = 3.0


class Median(jackgap.Model):
    names, maximise, tolerance = ("x",), False, 1e-12

    def sample(self, rng, n):
        return rng.exponential(SCALE, size=n)

    def solve(self, sample):
        x = np.array([np.median(sample)])
        return jackgap.Optimum(self.evaluate(x, sample).mean(), x)

    def evaluate(self, x, sample):
        return np.abs(sample - x[0])


def problem(rows):
    return cp.Problem(cp.Minimize(cp.mean(cp.abs(rows - cp.Variable(name="x")))))


models = {
    "script-class": Median(),
    "script-cvxpy": jackgap.CvxpyModel(lambda rng, n: rng.exponential(SCALE, size=n), problem),
}
options = {"n": 8, "r": 3, "runs": int(sys.argv[2]), "true_gap": 0.2, "workers": 0}
studies = {
    name: jackgap.study(model, candidate={"x": 1}, out=f"{sys.argv[1]}/{name}", **options)
    for name, model in models.items()
}
print(json.dumps({name: study.to_dict() for name, study in studies.items()}))
