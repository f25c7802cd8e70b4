"""`certify`: bound a candidate's optimality gap from both sides, within a time budget.

The planning and the statistics are in `jackgap.certifier`. This module gives it the model, the
workers, the store, and a way to run `assess`.
"""

import os
import sys
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, Unpack

from threadpoolctl import threadpool_limits

from jackgap.certifier.certificate import build_certificate
from jackgap.certifier.design import LEAST_SIZE
from jackgap.certifier.executor import Executor
from jackgap.certifier.out_of_sample import with_out_of_sample
from jackgap.certifier.perfect_information import TIME_SHARE, check_has_evpi, with_foresight
from jackgap.certifier.request import MORE_TIME, CertifyRequest, GapBounds, Tolerance
from jackgap.certifier.rounds import Rounds
from jackgap.commands.certify_runs import RoundAssessor, repeat_command
from jackgap.commands.interrupts import interim_results
from jackgap.commands.job_setup import ModelAndCandidate, make_runner, read_model_and_candidate
from jackgap.commands.options import CertifyOptions
from jackgap.commands.saving import check_not_a_network_input, save_solution
from jackgap.commands.settings import Settings
from jackgap.commands.signatures import ModelSource, with_options
from jackgap.errors import InputError
from jackgap.inputs.catalog import absolute_source, label_of, source_arguments
from jackgap.inputs.choices import TREE_OPTIONS
from jackgap.inputs.user_models.uniforms import check_from_uniform
from jackgap.jobs.binding_constraints import binding_constraint_notes
from jackgap.jobs.runner import Runner
from jackgap.models.streams import STREAM_VERSION
from jackgap.notes import Note, as_notes
from jackgap.output.certificate import progress_line
from jackgap.output.exports import check_candidate_path
from jackgap.output.report import check_not_reserved, write_report
from jackgap.replication.sampling import check_sample_fits
from jackgap.results import Assessment, Certificate
from jackgap.store.journal import journal_in
from jackgap.store.resume import fingerprint_for

#: The bounds so far are shown only if the budget is at least this many seconds.
WATCHED_SECONDS = 3.0
INTERRUPTED = Note("time", "This is the best answer before the interrupt, and is valid as it is.")
NO_HISTORY = Note("history", "It was interrupted before anything was shown out of sample.")
SAVED_HINDSIGHT = (
    "What is saved in {} is the best solution in hindsight. That one is not shown to be better "
    "out of sample."
)


@with_options("certify")
def certify(model: ModelSource, **options: Unpack[CertifyOptions]) -> Certificate:
    """Bound a candidate's optimality gap from both sides, as tightly as the time allows.

    The gap is how much worse the candidate's expected objective is than the true optimum. It is
    computed exactly if that is possible in the time. Otherwise the upper bound comes from the
    multiple replications procedure (MRP), in rounds of ever larger sample average approximation
    (SAA) problems, with a gradient control variate where that pays. The lower bound is the gain of
    a better solution, measured on an independent sample. Each round gives a valid answer, and a
    solve that would overrun the time is stopped at its proven bound.

    For a table of returns, or a model with ``observations``, the gap within those data is
    hindsight, and mostly bias. The result's ``out_of_sample`` then says how much of it noise
    explains, and bounds the gap under the unknown distribution behind the data.

    With ``evpi``, a fifth of the time goes to the expected value of perfect information.

    The plan depends on the machine's speed. The result's ``repeat`` is a command that gives the
    same upper bound again. A `KeyboardInterrupt` carries the best certificate so far as its
    attribute ``result``, which is None before the first.

    Returns
    -------
    Certificate
        The bounds ``lower`` and ``upper``, and a ``better`` solution if one was found.

    Raises
    ------
    InputError
        If an option, a file or the model is wrong, or the time is too short for a valid bound.
    NoRecourseError
        If the candidate has no feasible recourse in some scenario.
    SolveError
        If a sample problem cannot be solved to its tolerance.
    JackgapError
        If the model's own code, the cluster or the disk fails.

    See Also
    --------
    assess : The upper bound, at sizes and with estimators of your choice.
    solve : Find a candidate.

    References
    ----------
    - Mak, W.-K., Morton, D. P. and Wood, R. K. (1999). Monte Carlo bounding techniques for
      determining solution quality in stochastic programs. Operations Research Letters 24, 47-56.
    - Partani, A., Morton, D. P. and Popova, I. (2006). Jackknife estimators for reducing bias in
      asset allocation. Proceedings of the 2006 Winter Simulation Conference, 783-791.

    Examples
    --------
    Is an order of 8 within 2 of optimal? This gap could be computed, so sampling is asked for.

    >>> import jackgap
    >>> result = jackgap.certify("newsvendor", candidate={"order": 8}, tolerance=2, no_exact=True)
    >>> result.within_tolerance, round(result.upper, 1)
    (True, 1.3)
    """
    settings = Settings(CertifyOptions, options)
    if settings["candidate"] is None:
        settings.refuse(["by_position"], "needs a --candidate")
    if settings["save"]:
        _check_save(settings["save"], model, settings)
    with make_runner(settings, eager=True) as runner:
        # Only `assess` needs to keep a CVaR's threshold, so that it can repeat a bound.
        loaded = read_model_and_candidate(model, settings, keeps_threshold=False, runner=runner)
        return run_certify(model, settings, loaded, runner)


def run_certify(
    source: Any, settings: Settings, loaded: ModelAndCandidate, runner: Runner | None = None
) -> Certificate:
    """Do the work of `certify`, once the model and the candidate have been read."""
    out, doubt = settings["out"], check_from_uniform(loaded.model)
    check_sample_fits(loaded.model.for_sample_size(LEAST_SIZE), LEAST_SIZE)
    request = _build_request(loaded, settings, may_stratify=not doubt)
    warnings = [*as_notes("candidate", loaded.warnings), *as_notes("input", [doubt])]
    answers, interim = _Answers(source, settings, loaded, request, warnings), interim_results.get()
    interim = [] if interim is None else interim

    def on_answer(bounds: GapBounds | None, is_news: bool) -> None:
        interim.clear()
        if bounds is None:
            return
        seconds = executor.now()
        interim.append(cache(partial(answers.interrupted, bounds, seconds)))
        is_watched = not settings["quiet"] and request.seconds >= WATCHED_SECONDS
        if is_news and is_watched and bounds.run and not loaded.model.on_history():
            print(progress_line(answers.of(bounds, seconds)), file=sys.stderr, flush=True)

    try:
        with (
            nullcontext(runner) if runner else make_runner(settings, eager=True) as runner,
            journal_in(out, _store_identity(out, loaded, request) if out else {}) as journal,
            # One thread, as on the workers, so that what is timed here holds there.
            threadpool_limits(1),
        ):
            notes = [Note("resumed", "Resumed: the plan was in the store.")] * bool(journal.steps)
            assessor = RoundAssessor(source, settings, loaded, journal)
            executor = Executor(loaded.model, runner, assessor)
            for_gap = request.reserving(TIME_SHARE) if request.wants_evpi else request
            bounds = Rounds(executor, for_gap, journal, on_answer).run()
            seconds = journal.steps.setdefault("seconds", executor.now())
            notes = [*binding_constraint_notes(loaded.model), *bounds.notes, *notes]
            answers.warnings += runner.warnings
            result = answers.repeatable(replace(bounds, notes=notes), seconds)
            result = with_out_of_sample(result, executor, request, journal)
            result = with_foresight(result, executor, request, journal)
            journal.write()
            answers.save(result)
            interim.append(lambda: result)
            if out:
                write_report(out, result)
    except KeyboardInterrupt as interrupt:
        vars(interrupt)["result"] = interim[-1]() if interim else None
        raise
    return result


@dataclass
class _Answers:
    """Turns the bounds of one call of `certify` into certificates."""

    source: Any
    settings: Settings
    loaded: ModelAndCandidate
    request: CertifyRequest
    warnings: list[Note]

    def of(self, bounds: GapBounds, seconds: float) -> Certificate:
        run = bounds.run.result if bounds.run else None
        inputs = _result_inputs(self.source, self.settings, self.loaded, self.request, run)
        return build_certificate(
            self.loaded.model,
            self.request,
            bounds,
            inputs=inputs,
            seconds=seconds,
            warnings=self.warnings,
        )

    def repeatable(self, bounds: GapBounds, seconds: float) -> Certificate:
        """Return the certificate with the command that repeats it, which may need a file."""
        repeat = repeat_command(bounds.run.record, self.settings["out"]) if bounds.run else None
        return replace(self.of(bounds, seconds), repeat=repeat)

    def interrupted(self, bounds: GapBounds, seconds: float) -> Certificate:
        """Return the certificate of a call that went no further, and save its solution."""
        result = self.repeatable(bounds, seconds)
        if result.forecast and result.rounds:
            later = replace(
                result.forecast, seconds=round(MORE_TIME * result.rounds[-1].seconds, 1)
            )
            result = replace(result, forecast=later)
        result.warnings.extend([INTERRUPTED, *[NO_HISTORY] * bool(self.loaded.model.on_history())])
        self.save(result)
        return result

    def save(self, result: Certificate) -> None:
        if not (path := self.settings["save"]):
            return
        save_solution(path, result.better or result.candidate, self.loaded.model)
        which = "better solution" if result.better else "candidate"
        if result.better and result.is_hindsight:
            result.warnings.append(Note("history", SAVED_HINDSIGHT.format(path)))
        else:
            result.notes.append(Note("candidate", f"The {which} is saved in {path}."))


def _check_save(save: Path, source: Any, settings: Settings) -> None:
    """Refuse a ``save`` path that cannot be written, or that would overwrite an input."""
    # Its folder may be the one that --out is about to make.
    if not (settings["out"] and save.parent.resolve() == settings["out"].resolve()):
        check_candidate_path(save)
    check_not_reserved(save, settings["out"], "--save")
    check_not_a_network_input(save, source)
    sources: list[Any] = source_arguments(absolute_source(source) or [])
    sources += [file for path in sources if os.path.isdir(path) for file in Path(path).iterdir()]
    for read in (*sources, *(value for key, value in settings.given.items() if key != "save")):
        is_file = isinstance(read, str | os.PathLike) and os.path.isfile(read)
        if is_file and save.exists() and save.samefile(read):
            raise InputError(
                f"--save would overwrite {save}, which is an input. Name another file."
            )


def _build_request(
    loaded: ModelAndCandidate, settings: Settings, *, may_stratify: bool
) -> CertifyRequest:
    """Check the tolerance and the confidence, and state what the certifier is to show."""
    tolerance = Tolerance(*given) if (given := settings["tolerance"]) else None
    if tolerance and tolerance.unit == "bp" and not loaded.model.certainty_equivalent:
        raise InputError(
            f"--tolerance {tolerance} needs a portfolio whose periods have a known length, from "
            "its dates or --periods-per-year. Give a number in the objective's units, or a percent."
        )
    if (confidence := settings["confidence"]) < 0.5:
        raise InputError(
            f"--confidence {confidence:g} gives bounds that are usually wrong. Did you mean "
            f"{1 - confidence:g}?"
        )
    if settings["evpi"]:
        check_has_evpi(loaded.model)
    return CertifyRequest(
        loaded.candidate,
        settings["time"],
        confidence,
        tolerance,
        settings["seed"],
        # The exact gap is the first-stage decision's, and says nothing of a policy that is named.
        may_be_exact=not (settings["no_exact"] or loaded.model.has_fixed_policy),
        may_stratify=may_stratify,
        is_fitted=loaded.is_fitted,
        is_strict="time" in settings.given,
        wants_evpi=settings["evpi"],
    )


def _request_options(request: CertifyRequest) -> dict[str, Any]:
    """Return the request as the options that a store and a result record."""
    return {
        "time": request.seconds,
        "confidence": request.confidence,
        "tolerance": request.tolerance and str(request.tolerance),
        "seed": request.seed,
        "no_exact": not request.may_be_exact,
    }


def _store_identity(
    out: Path, loaded: ModelAndCandidate, request: CertifyRequest
) -> dict[str, Any]:
    """Return what must be unchanged for the store in ``out`` to be resumed."""
    candidate = [] if loaded.candidate is None else loaded.candidate.tolist()
    hashes = {"fingerprint": fingerprint_for(out, loaded.model), "stream_version": STREAM_VERSION}
    return _request_options(request) | hashes | {"candidate": candidate}


def _result_inputs(
    source: Any,
    settings: Settings,
    loaded: ModelAndCandidate,
    request: CertifyRequest,
    run: Assessment | None,
) -> dict[str, Any]:
    """Return the ``inputs`` of the certificate. ``run`` gave its upper bound, unless exact."""
    given = {k: v for k, v in settings.storable().items() if k not in ("estimators", "q")}
    sense = "max" if loaded.model.maximise else "min"
    inputs = {"model": label_of(source), "sense": sense} | given | _request_options(request)
    inputs |= {name: run.inputs.get(name) for name in TREE_OPTIONS} if run else {}
    return {name: value for name, value in inputs.items() if value is not None}
