"""A model that fails, if FAILS_AT names a size, once it has solved PASSES problems of that size."""

import os

import jackgap


class Centre(jackgap.Model):
    names, maximise, tolerance = ("x",), False, 1e-12

    def sample(self, rng, n):
        return rng.standard_normal(n)

    def solve(self, sample):
        if os.environ.get("FAILS_AT") == str(len(sample)):
            if not (left := int(os.environ["PASSES"])):
                raise jackgap.SolveError("the solver was told to fail")
            os.environ["PASSES"] = str(left - 1)
        return jackgap.Optimum(sample.var(), [sample.mean()])

    def evaluate(self, x, sample):
        return (sample - x[0]) ** 2


model = Centre()
