"""Assess one candidate, or study the procedures that do."""

from typing import Any, Unpack

from jackgap.commands.options import AssessOptions, StudyOptions
from jackgap.commands.running import jobs_of, runner_of, values_of
from jackgap.commands.settings import Settings
from jackgap.errors import InputError
from jackgap.jobs.execution import hold
from jackgap.jobs.job import Job
from jackgap.jobs.reduction import summarise, sweep
from jackgap.jobs.runner import Runner
from jackgap.output.report import write_report
from jackgap.results import Assessment, Study, Sweep
from jackgap.store.folder import claimed, manifest_of_kind


def assess(model: Any, **options: Unpack[AssessOptions]) -> Assessment:
    """A confidence interval on how far a candidate is from optimal.

    Each of ``r`` replications draws ``n`` scenarios, solves the problem on all of them, on each
    half and on each quarter, and evaluates the candidate. The smaller problems reveal the bias of
    the full one, which the jackknife estimators remove (Partani, Morton and Popova, 2006).

    >>> result = assess("etf14", candidate={"BTK": 0.5, "GOX": 0.5})
    >>> result.true_gap < result.estimators["mrp"].upper
    True
    """
    settings = Settings(AssessOptions, options)
    with runner_of(settings, inline_if_short=True) as runner:
        (job,) = jobs_of(model, settings, study=False)
        job.check_store()
        hold(runner, [job])
        result = run_and_summarise(runner, job, settings)
    assert isinstance(result, Assessment)
    return result


def study(model: Any, **options: Unpack[StudyOptions]) -> Any:
    """Repeat `assess` ``runs`` times, and measure each estimator against the true gap.

    Returns a `Study`, or a `Sweep` of them if ``n`` or ``r`` is a list.

    >>> study("newsvendor", runs=50, workers=0).estimators["mrp"].bias > 0
    True
    """
    settings = Settings(StudyOptions, options)
    out, is_sweep = settings["out"], len(settings["n"]) * len(settings["r"]) > 1
    stored = manifest_of_kind(out, "sweep") if is_sweep and out else None
    with runner_of(settings) as runner:
        jobs = jobs_of(model, settings, study=True)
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
            hold(runner, jobs)
            studies: list[Any] = [run_and_summarise(runner, job, settings) for job in jobs]
            result: Study | Sweep = sweep(studies) if is_sweep else studies[0]
            if is_sweep and out:
                write_report(out, result)
    return result


def run_and_summarise(runner: Runner, job: Job, settings: Settings) -> Assessment | Study:
    record, values = values_of(runner, job)
    result = summarise(record, values, record.options["estimators"], settings.tuning)
    if job.out:
        write_report(job.out, result)
    return result
