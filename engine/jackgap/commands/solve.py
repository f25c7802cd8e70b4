"""`solve`: solve one sample average approximation of a model, or its true problem."""

from typing import Unpack

import numpy as np

from jackgap.arrays import by_name
from jackgap.commands.job_setup import make_runner
from jackgap.commands.options import SolveOptions
from jackgap.commands.saving import check_not_a_network_input, save_solution
from jackgap.commands.settings import Settings
from jackgap.commands.signatures import ModelSource, with_options
from jackgap.errors import InputError, TruthUnknownError
from jackgap.inputs.catalog import build_model, label_of
from jackgap.inputs.choices import ModelChoices
from jackgap.jobs.binding_constraints import binding_notes_at
from jackgap.jobs.preparation import sample_optimum
from jackgap.jobs.solver_display import showing_solver_progress
from jackgap.jobs.spreading import spreading_over
from jackgap.notes import Note, as_notes
from jackgap.output.exports import check_candidate_path
from jackgap.precision import resolution
from jackgap.results import Solution
from jackgap.store.record import installed_versions


@with_options("solve")
def solve(model: ModelSource, **options: Unpack[SolveOptions]) -> Solution:
    """Solve a sample average approximation (SAA) of a stochastic program, or the true problem.

    The SAA replaces the expectation by the mean over ``n`` sampled scenarios. Its optimal value is
    optimistic, and its solution is in general not optimal for the true problem. The sample is
    independent of every assessment's, whatever the seeds, so the result can be passed as
    ``candidate`` to `certify` or `assess`.

    The scenarios of a large two-stage problem are spread over the workers. The answer is the same
    on any number of them.

    Returns
    -------
    Solution
        The optimal ``value``, and the first-stage ``solution`` by name.

    Raises
    ------
    InputError
        If an option, a file or the model is wrong, or the true problem cannot be solved exactly.
    SolveError
        If the problem cannot be solved to its tolerance.
    JackgapError
        If the model's own code fails.

    See Also
    --------
    certify : Bound how far the solution is from optimal.

    References
    ----------
    - Kleywegt, A. J., Shapiro, A. and Homem-de-Mello, T. (2002). The sample average approximation
      method for stochastic discrete optimization. SIAM Journal on Optimization 12, 479-502.

    Examples
    --------
    >>> import jackgap
    >>> round(jackgap.solve("etf14", exact=True).solution["BTK"], 2)
    0.73
    >>> jackgap.certify("etf14", candidate=jackgap.solve("etf14", n=400)).upper > 0
    True
    """
    settings = Settings(SolveOptions, options)
    n, seed, exact, save = settings.single("n"), *(settings[k] for k in ("seed", "exact", "save"))
    if exact:
        settings.refuse(["n", "branching"], "has no use with --exact")
    if save:
        check_candidate_path(save)
        check_not_a_network_input(save, model)
    with make_runner(settings, eager=True) as runner, spreading_over(runner):
        program = build_model(model, settings.pick(ModelChoices))
        try:
            with showing_solver_progress(quiet=settings["quiet"]):
                optimum = program.exact_optimum() if exact else sample_optimum(program, n, seed)
        except TruthUnknownError as error:
            raise InputError(f"--exact is not possible: {error}. Solve a sample with -n.") from None
    if np.isnan(optimum.x).any():
        raise InputError(
            f"the model knows its optimal value, {optimum.value:g}, but no solution. Solve a "
            "sample with -n."
        )
    solution = by_name(program.names, optimum.x)
    if save:
        save_solution(save, solution, program)
    warnings, value_range = [*as_notes("input", program.warnings), *runner.warnings], None
    if optimum.slack > resolution(program.tolerance, optimum.value):
        attained = optimum.value + (-optimum.slack if program.maximise else optimum.slack)
        value_range = sorted([float(optimum.value), float(attained)])
        slack = f"{optimum.slack:.3g} better than this solution's own"
        warnings.append(
            Note("solver", f"The solver stopped early. The value is its bound, {slack}.")
        )
    notes = [*as_notes("model", program.description), *binding_notes_at(program, optimum.x)]
    if not exact and 1 < (program.support_size or 0) <= n and program.is_two_stage:
        whole = f"--exact solves {program.whole_problem} with their own probabilities"
        notes.append(
            Note("solver", f"This solves a random sample. For about the same work, {whole}.")
        )
    shape = {name: value for name, value in program.tree_options.items() if name == "branching"}
    sizes = {} if exact else {"n": n, "seed": seed, **shape}
    return Solution(
        value=float(optimum.value),
        solution=solution,
        exact=exact,
        slack=float(optimum.slack),
        value_range=value_range,
        inputs={"model": label_of(model), "sense": "max" if program.maximise else "min", **sizes},
        binding=program.binding_constraints(optimum.x),
        notes=notes,
        warnings=warnings,
        versions=installed_versions(),
    )
