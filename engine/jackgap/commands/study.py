"""`study`: measure the estimators of the gap by Monte Carlo, at one sample size or several."""

from collections.abc import Sequence
from typing import Any, Unpack, overload

from jackgap.commands.assess import run_and_summarise
from jackgap.commands.job_setup import make_runner, prepare_jobs
from jackgap.commands.options import Counts, StudyOptions, UnsizedStudyOptions
from jackgap.commands.settings import Settings
from jackgap.commands.signatures import ModelSource, with_options
from jackgap.errors import InputError
from jackgap.jobs.execution import lock_stores
from jackgap.jobs.reduction import sweep
from jackgap.output.report import write_report
from jackgap.results import Study, Sweep
from jackgap.store.folder import claimed, manifest_of_kind


@overload
def study(
    model: ModelSource, *, n: int = ..., r: int = ..., **options: Unpack[UnsizedStudyOptions]
) -> Study: ...
@overload
def study(
    model: ModelSource, *, n: Sequence[int], r: Counts = ..., **options: Unpack[UnsizedStudyOptions]
) -> Sweep: ...
@overload
def study(
    model: ModelSource, *, n: int = ..., r: Sequence[int], **options: Unpack[UnsizedStudyOptions]
) -> Sweep: ...
@with_options("study")
def study(model: ModelSource, **options: Unpack[StudyOptions]) -> Study | Sweep:
    """Measure the bias, mean squared error and coverage of the estimators of the gap.

    This is a Monte Carlo experiment. The whole of `assess` (the multiple replications procedure on
    sample average approximations, and its jackknife corrections) is run ``runs`` times on
    independent samples, and each run is compared with the true gap. That comes from the model if it
    can compute it, and otherwise from ``true_gap`` or ``reference_size``.

    Returns
    -------
    Study or Sweep
        A `Study`, with each estimator's measures in ``estimators``. If ``n`` or ``r`` holds two or
        more different numbers, a `Sweep` with a study for each pair.

    Raises
    ------
    InputError
        If an option, a file or the model is wrong, or the true gap cannot be found.
    NoRecourseError
        If the candidate has no feasible recourse in some scenario.
    SolveError
        If a sample problem cannot be solved to its tolerance.
    JackgapError
        If the model's own code, the cluster or the disk fails.

    See Also
    --------
    assess : One run.
    reproduce : The study of Partani, Morton and Popova (2006).
    replay : Solve one of the replications again.

    References
    ----------
    - Mak, W.-K., Morton, D. P. and Wood, R. K. (1999). Monte Carlo bounding techniques for
      determining solution quality in stochastic programs. Operations Research Letters 24, 47-56.
    - Partani, A., Morton, D. P. and Popova, I. (2006). Jackknife estimators for reducing bias in
      asset allocation. Proceedings of the 2006 Winter Simulation Conference, 783-791.

    Examples
    --------
    The MRP overestimates the gap.

    >>> import jackgap
    >>> result = jackgap.study("newsvendor", runs=50, workers=0)
    >>> result.estimators["mrp"].bias > 0
    True
    >>> sweep = jackgap.study("newsvendor", n=[20, 40], runs=50, workers=0)
    >>> [each.inputs["n"] for each in sweep.studies]
    [20, 40]
    """
    settings = Settings(StudyOptions, options)
    out, is_sweep = settings["out"], len(settings["n"]) * len(settings["r"]) > 1
    stored = manifest_of_kind(out, "sweep") if is_sweep and out else None
    with make_runner(settings) as runner:
        jobs = prepare_jobs(model, settings, study=True)
        parts = [job.out.name for job in jobs if job.out]
        # Each part that is there has been checked against this job, unless the job leaves it out.
        if stored and (left_out := set(stored["parts"]) - set(parts)):
            raise InputError(
                f"{out} holds a sweep with other sizes ({', '.join(sorted(left_out))}). "
                "Nothing was changed. Include them, or give --out a new folder."
            )
        for job in jobs:
            job.check_store()
        with claimed(out if is_sweep else None, "sweep", parts=parts):
            lock_stores(runner, jobs)
            studies: list[Any] = [run_and_summarise(runner, job, settings) for job in jobs]
            result: Study | Sweep = sweep(studies) if is_sweep else studies[0]
            if is_sweep and out:
                write_report(out, result)
    return result
