"""The predictor-corrector loop runs as plain Python, and its compiled form needs no numba."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import linprog

from jackgap.models.two_stage.decomposition import interior


def sum_of_maxima():
    """Return three groups of four cuts on the box [-1, 1]^2, and their minimum by the simplex."""
    rng, groups, box = np.random.default_rng(0), np.repeat(range(3), 4), np.eye(2)
    slopes, levels = rng.normal(size=(12, 2)), -rng.random(12) * (np.arange(12) % 4 > 0)
    cost, weights = np.array([2.0, -1.0]), np.array([0.2, 0.3, 0.5])
    constraints = np.r_[box, -box], -np.ones(4), np.empty((0, 2)), np.empty(0)
    bounds = [(-1, 1)] * 2 + [(None, None)] * 3
    optimum = linprog([*cost, *weights], np.c_[slopes, -np.eye(3)[groups]], -levels, bounds=bounds)
    return interior.PiecewiseLinear(
        cost, slopes, levels, groups, weights, *constraints
    ), optimum.fun


def test_the_loop_solves_a_linear_program_without_being_compiled():
    problem, minimum = sum_of_maxima()
    solution = interior.minimise(problem, 1e-9, 0.0)
    assert solution.value == pytest.approx(minimum, abs=1e-9)


def test_a_cached_interior_point_solver_runs_without_numba():
    script = (
        "import sys, jackgap; from jackgap.kernel import mehrotra\n"
        "jackgap.solve('etf14', utility='cvar', n=20)\n"
        "print('numba' in sys.modules)"
    )
    # The first process may have to compile.
    outputs = [subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2)]
    assert outputs[1] == "False\n"
