"""Assess one candidate, or study the procedures that do."""

from typing import Any, Unpack

from jackgap.errors import InputError
from jackgap.job import Job, prepare
from jackgap.options import AssessOptions, Settings, StudyOptions
from jackgap.output.report import write_report
from jackgap.planning import chosen_q
from jackgap.reducer.estimators import Tuning
from jackgap.reducer.summaries import summarise, sweep
from jackgap.results import Assessment, Study, Sweep
from jackgap.runner import Runner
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
    with Runner(settings, inline_if_short=True) as runner:
        (job,) = prepare(model, settings, study=False)
        job.check_store()
        runner.hold([job])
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
    is_sweep = len(settings.n) * len(settings.r) > 1
    stored = manifest_of_kind(settings.out, "sweep") if is_sweep and settings.out else None
    with Runner(settings) as runner:
        jobs = prepare(model, settings, study=True)
        parts = [job.out.name for job in jobs if job.out]
        # Each part that is there has been checked against this job, unless the job leaves it out.
        if stored and (left_out := set(stored["parts"]) - set(parts)):
            raise InputError(
                f"{settings.out} holds a sweep with other sizes ({', '.join(sorted(left_out))}). "
                "Nothing was changed. Include them, or give --out a new folder."
            )
        for job in jobs:
            job.check_store()
        with claimed(settings.out if is_sweep else None, "sweep", parts=parts):
            runner.hold(jobs)
            studies: list[Any] = [run_and_summarise(runner, job, settings) for job in jobs]
            result: Study | Sweep = sweep(studies) if is_sweep else studies[0]
            if is_sweep and settings.out:
                write_report(settings.out, result)
    return result


def run_and_summarise(runner: Runner, job: Job, settings: Settings) -> Assessment | Study:
    record, values = runner.values(job)
    tuning = Tuning(settings.confidence, chosen_q(settings), settings.beta)
    result = summarise(record, values, record.options["estimators"], tuning)
    if job.out:
        write_report(job.out, result)
    return result
