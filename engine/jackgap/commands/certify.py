"""`certify`: bound a candidate's optimality gap from both sides, within a time budget.

The planning and the statistics are in `jackgap.certifier`. This module gives it the model, the
workers, the store, and a way to run `assess`.
"""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

from threadpoolctl import threadpool_limits

from jackgap.arrays import Floats, by_name
from jackgap.certifier.certificate import build_certificate
from jackgap.certifier.executor import Executor, UpperBound
from jackgap.certifier.forecast import LEAST_SIZE, Design
from jackgap.certifier.group_sequential import run_analyses
from jackgap.certifier.out_of_sample import with_out_of_sample
from jackgap.certifier.request import CertifyRequest, Tolerance
from jackgap.commands.job_setup import (
    ModelAndCandidate,
    as_flags,
    make_runner,
    prepare_jobs,
    read_model_and_candidate,
    solve_job,
)
from jackgap.commands.options import AssessOptions, CertifyOptions, ModelOptions, options_of
from jackgap.commands.settings import Settings
from jackgap.commands.signatures import ModelSource, with_options
from jackgap.errors import InputError
from jackgap.inputs.catalog import absolute_source, label_of, source_arguments
from jackgap.inputs.choices import TREE_OPTIONS
from jackgap.inputs.user_models.uniforms import check_from_uniform
from jackgap.jobs.binding_constraints import binding_constraint_notes
from jackgap.jobs.execution import lock_stores
from jackgap.jobs.reduction import summarise
from jackgap.jobs.runner import Runner
from jackgap.models.streams import STREAM_VERSION
from jackgap.notes import Note, as_notes
from jackgap.output.exports import check_candidate_path, save_candidate
from jackgap.output.report import check_not_reserved, write_report
from jackgap.replication.sampling import check_sample_fits
from jackgap.results import Assessment, Certificate
from jackgap.store.journal import Journal, journal_in
from jackgap.store.resume import fingerprint_for

SAVED_HINDSIGHT = (
    "What is saved in {} is the best solution in hindsight. That one is not shown to be better "
    "out of sample."
)


@with_options("certify")
def certify(model: ModelSource, **options: Unpack[CertifyOptions]) -> Certificate:
    """Bound a candidate's optimality gap from both sides, as tightly as the time allows.

    The gap is how much worse the candidate's expected objective is than the true optimum. It is
    computed exactly if that is possible in the time. Otherwise a pilot times a few sample average
    approximation (SAA) problems, and chooses the sampling scheme, the sample size and the estimator
    that promise the lowest upper bound. That bound then comes from the multiple replications
    procedure (MRP) on fresh samples, with a jackknife correction of its bias where the data support
    one. The lower bound is the gain of a better solution, measured on an independent sample.

    For a table of returns, or a model with ``observations``, the gap within those data is
    hindsight, and mostly bias. The result's ``out_of_sample`` then says how much of it noise
    explains, and bounds the gap under the unknown distribution behind the data.

    The plan depends on the machine's speed. The result's ``repeat`` is a command that gives the
    same upper bound again.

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
    return run_certify(model, settings, read_model_and_candidate(model, settings))


def run_certify(source: Any, settings: Settings, loaded: ModelAndCandidate) -> Certificate:
    """Do the work of `certify`, once the model and the candidate have been read."""
    save, out, doubt = settings["save"], settings["out"], check_from_uniform(loaded.model)
    check_sample_fits(loaded.model.for_sample_size(LEAST_SIZE), LEAST_SIZE)
    request = _build_request(loaded, settings, may_stratify=not doubt)
    with (
        make_runner(settings, eager=True) as runner,
        journal_in(out, _store_identity(out, loaded, request) if out else {}) as journal,
    ):
        resumed = [Note("resumed", "Resumed: the plan was in the store.")] * bool(journal.steps)
        assessor = _Assessor(source, settings, loaded, journal)
        # One thread, as on the workers, so that what is timed here holds there.
        with threadpool_limits(1):
            executor = Executor(loaded.model, runner, assessor)
            bounds = run_analyses(executor, request, journal)
        latest = assessor.latest if bounds.design else None
        result = build_certificate(
            loaded.model,
            request,
            replace(
                bounds, notes=[*binding_constraint_notes(loaded.model), *bounds.notes, *resumed]
            ),
            latest,
            inputs=_result_inputs(source, settings, loaded, request, latest),
            repeat=assessor.repeat if bounds.design else None,
            seconds=journal.steps.setdefault("seconds", executor.now()),
            warnings=[
                *as_notes("candidate", loaded.warnings),
                *as_notes("input", [doubt]),
                *runner.warnings,
            ],
        )
        with threadpool_limits(1):
            result = with_out_of_sample(result, executor, request, journal)
        journal.write()
        if save:
            save_candidate(save, result.better or result.candidate)
            which = "better solution" if result.better else "candidate"
            if result.better and result.is_hindsight:
                result.warnings.append(Note("history", SAVED_HINDSIGHT.format(save)))
            else:
                result.notes.append(Note("candidate", f"The {which} is saved in {save}."))
        if out:
            write_report(out, result)
    return result


def _check_save(save: Path, source: Any, settings: Settings) -> None:
    """Refuse a ``save`` path that cannot be written, or that would overwrite an input."""
    # Its folder may be the one that --out is about to make.
    if not (settings["out"] and save.parent.resolve() == settings["out"].resolve()):
        check_candidate_path(save)
    check_not_reserved(save, settings["out"], "--save")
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


@dataclass
class _Assessor:
    """Runs an interim analysis's replications as `assess` would, and keeps the latest result.

    ``repeat`` is the `assess` command that gives that result again.
    """

    source: Any
    settings: Settings
    loaded: ModelAndCandidate
    journal: Journal
    latest: Assessment | None = None
    repeat: list[str] | None = None

    def __call__(
        self, design: Design, x: Floats, seed: int, name: str, runner: Runner
    ) -> UpperBound:
        """Bound the gap of ``x`` under a design, and store the values as the part ``name``."""
        given, model = self.settings.given, self.loaded.model.for_sample_size(design.n)
        options = {
            key: given[key] for key in (*options_of(ModelOptions), *TREE_OPTIONS) if key in given
        }
        if isinstance(given.get("candidate"), str):
            options |= {key: given[key] for key in ("candidate", "by_position") if key in given}
        else:
            pairs = by_name(model.names, x).items()
            options["candidate"] = {key: v for key, v in pairs if v != model.unnamed_value}
            # The command would repair what it reads, however slightly.
            x, _ = model.feasible(x)
        options |= {key: getattr(design, key) for key in ("sampling", "n", "r", "confidence")}
        options |= {"estimators": list(dict.fromkeys(["mrp", design.estimator])), "seed": seed}
        run_settings = Settings(AssessOptions, options | {"out": self.journal.store_for(name)})
        loaded = ModelAndCandidate(model, x, [])
        (job,) = prepare_jobs(self.source, run_settings, study=False, truth=False, loaded=loaded)
        job.check_store()
        lock_stores(runner, [job])
        result = summarise(
            *solve_job(runner, job), options["estimators"], run_settings.estimator_settings
        )
        assert isinstance(result, Assessment) and result.candidate_value
        flags = as_flags({key: v for key, v in job.record.options.items() if key != "q"})
        source = job.record.source
        self.latest = result
        self.repeat = ["jackgap", "assess", *source_arguments(source), *flags] if source else None
        mrp, upper = result.estimators["mrp"], result.upper
        assert upper is not None
        return UpperBound(upper, mrp.estimate, mrp.standard_error, result.candidate_value.estimate)
