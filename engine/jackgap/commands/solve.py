"""Solve one problem."""

from typing import Any, Unpack

import numpy as np

from jackgap.arrays import by_name
from jackgap.commands.options import SolveOptions
from jackgap.commands.settings import Settings
from jackgap.errors import InputError, TruthUnknownError
from jackgap.inputs.catalog import build_model, label_of
from jackgap.inputs.choices import ModelChoices
from jackgap.jobs.binding_constraints import binding_notes_at
from jackgap.jobs.preparation import sample_optimum
from jackgap.jobs.solver_display import showing_solver_progress
from jackgap.notes import Note, as_notes
from jackgap.output.exports import check_candidate_path, save_candidate
from jackgap.precision import resolution
from jackgap.results import Solution
from jackgap.store.record import installed_versions


def solve(model: Any, **options: Unpack[SolveOptions]) -> Solution:
    """Solve one sample problem of ``n`` scenarios, or with ``exact=True`` the true problem.

    The sample is independent of every assessment's, whatever the seeds, so the result can be
    passed as ``candidate=`` to `assess`.

    >>> round(solve("etf14", exact=True).solution["BTK"], 2)
    0.73
    """
    settings = Settings(SolveOptions, options)
    n, seed, exact, save = settings.single("n"), *(settings[k] for k in ("seed", "exact", "save"))
    if exact:
        settings.refuse(["n", "branching"], "has no use with --exact")
    if save:
        check_candidate_path(save)
    built = build_model(model, settings.pick(ModelChoices))
    try:
        with showing_solver_progress(quiet=settings["quiet"]):
            optimum = built.exact_optimum() if exact else sample_optimum(built, n, seed)
    except TruthUnknownError as error:
        raise InputError(f"--exact is not possible: {error}. Solve a sample with -n.") from None
    if np.isnan(optimum.x).any():
        raise InputError(
            f"the model knows its optimal value, {optimum.value:g}, but no solution. Solve a "
            "sample with -n."
        )
    solution = by_name(built.names, optimum.x)
    if save:
        save_candidate(save, solution)
    warnings, value_range = as_notes("input", built.warnings), None
    if optimum.slack > resolution(built.tolerance, optimum.value):
        found = optimum.value + (-optimum.slack if built.maximise else optimum.slack)
        value_range = sorted([float(optimum.value), float(found)])
        slack = f"{optimum.slack:.3g} better than this solution's own"
        warnings.append(
            Note("solver", f"The solver stopped early. The value is its bound, {slack}.")
        )
    shape = {name: own for name, own in built.tree_options.items() if name == "branching"}
    sizes = {} if exact else {"n": n, "seed": seed, **shape}
    return Solution(
        value=float(optimum.value),
        solution=solution,
        exact=exact,
        slack=float(optimum.slack),
        value_range=value_range,
        inputs={"model": label_of(model), "sense": "max" if built.maximise else "min", **sizes},
        binding=built.binding_constraints(optimum.x),
        notes=[*as_notes("model", built.description), *binding_notes_at(built, optimum.x)],
        warnings=warnings,
        versions=installed_versions(),
    )
