"""`assess`: bound a candidate's optimality gap from above, at sizes that the user chooses."""

from typing import Unpack

from jackgap.commands.job_setup import make_runner, prepare_jobs, solve_job
from jackgap.commands.options import AssessOptions
from jackgap.commands.settings import Settings
from jackgap.commands.signatures import ModelSource, with_options
from jackgap.jobs.execution import lock_stores
from jackgap.jobs.job import Job
from jackgap.jobs.reduction import summarise
from jackgap.jobs.runner import Runner
from jackgap.output.report import write_report
from jackgap.results import Assessment, Study


@with_options("assess")
def assess(model: ModelSource, **options: Unpack[AssessOptions]) -> Assessment:
    """Compute upper confidence bounds on a candidate's optimality gap.

    This is the multiple replications procedure (MRP). Each of ``r`` replications draws ``n``
    scenarios, solves their sample average approximation (SAA), and evaluates the candidate on the
    same scenarios. The mean difference overestimates the gap, because an SAA's optimal value is
    optimistic. So each half and each quarter of a sample is solved too. These smaller problems
    reveal the bias, which the jackknife estimators remove. A corrected bound is the reported one
    only where the data support the correction; otherwise the MRP's is.

    ``estimators`` also offers the single and averaged two-replication procedures (SRP, A2RP),
    resampling, and sequential procedures that find a solution themselves.

    Returns
    -------
    Assessment
        The reported bound ``upper``, and each estimator's interval in ``estimators``.

    Raises
    ------
    InputError
        If an option, a file or the model is wrong.
    NoRecourseError
        If the candidate has no feasible recourse in some scenario.
    SolveError
        If a sample problem cannot be solved to its tolerance.
    JackgapError
        If the model's own code, the cluster or the disk fails.

    See Also
    --------
    certify : Choose the sizes and the estimator for you, and add a lower bound.
    study : Measure the estimators' bias and coverage on your model.
    load : Compute other estimators from stored values.

    References
    ----------
    - Mak, W.-K., Morton, D. P. and Wood, R. K. (1999). Monte Carlo bounding techniques for
      determining solution quality in stochastic programs. Operations Research Letters 24, 47-56.
    - Partani, A., Morton, D. P. and Popova, I. (2006). Jackknife estimators for reducing bias in
      asset allocation. Proceedings of the 2006 Winter Simulation Conference, 783-791.
    - Bayraksan, G. and Morton, D. P. (2006). Assessing solution quality in stochastic programs.
      Mathematical Programming 108, 495-514.

    Examples
    --------
    >>> import jackgap
    >>> result = jackgap.assess("etf14", candidate={"BTK": 0.5, "GOX": 0.5}, n=100, r=40)
    >>> result.true_gap < result.estimators["mrp"].upper
    True
    """
    settings = Settings(AssessOptions, options)
    with make_runner(settings, inline_if_short=True) as runner:
        (job,) = prepare_jobs(model, settings, study=False)
        job.check_store()
        lock_stores(runner, [job])
        result = run_and_summarise(runner, job, settings)
    assert isinstance(result, Assessment)
    return result


def run_and_summarise(runner: Runner, job: Job, settings: Settings) -> Assessment | Study:
    """Solve a job, compute its estimates, and write its report if it has a folder."""
    record, values = solve_job(runner, job)
    result = summarise(record, values, record.options["estimators"], settings.estimator_settings)
    if job.out:
        write_report(job.out, result)
    return result
