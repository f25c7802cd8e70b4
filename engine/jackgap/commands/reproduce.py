"""`reproduce`: run the numerical study of Partani, Morton and Popova (2006) again."""

from typing import Any, Unpack

from jackgap.commands.job_setup import make_runner, prepare_jobs, solve_job
from jackgap.commands.options import ReproduceOptions, StudyOptions
from jackgap.commands.settings import Settings
from jackgap.commands.signatures import with_options
from jackgap.inputs.catalog import build_model
from jackgap.inputs.choices import ModelChoices
from jackgap.jobs.execution import lock_stores
from jackgap.jobs.preparation import sample_optimum
from jackgap.jobs.reduction import summarise
from jackgap.jobs.runner import Runner, Workload
from jackgap.models.interface import StochasticProgram
from jackgap.models.streams import Purpose
from jackgap.notes import as_notes
from jackgap.output.digits import short, significant
from jackgap.output.paper import printed, tables
from jackgap.output.report import write_report
from jackgap.reducer.estimates import EstimatorSettings
from jackgap.replication.solutions import SampleSolutions
from jackgap.results import Reproduction
from jackgap.store.folder import claimed, manifest_of_kind
from jackgap.store.value_files import Rows

#: The first seed from 0 whose candidate's gap is within 10% of the paper's 2e-4.
CANDIDATE_SEED = 6
#: The size of the samples whose solutions are the target and the candidate.
CANDIDATE_SAMPLE = 400
#: The estimators at each sample size. Figures 2 and 3 use the first size, and Figure 1 all.
ESTIMATORS_AT = {100: "mrp,jackknife,adaptive", 50: "mrp", 25: "mrp"}


def _etf14(**options: Any) -> StochasticProgram:
    return build_model("etf14", Settings(StudyOptions, options).pick(ModelChoices))


def find_target_and_candidate(seed: int) -> tuple[dict[str, float], dict[str, float]]:
    """Return the target and the candidate, each the solution of a sample problem of its own."""
    solutions: list[dict[str, float]] = []
    for purpose in (Purpose.TARGET, Purpose.CANDIDATE):
        model = _etf14(target=solutions[0] if solutions else None)
        # Rounded so that a store made on one processor resumes on another.
        x = sample_optimum(model, CANDIDATE_SAMPLE, seed, purpose).x.round(10)
        solutions.append({name: float(w) for name, w in zip(model.names, x, strict=True) if w})
    return solutions[0], solutions[1]


@with_options("reproduce")
def reproduce(**options: Unpack[ReproduceOptions]) -> Reproduction:
    """Reproduce Table 3 and Figures 1 to 3 of Partani, Morton and Popova (2006).

    The paper allocates wealth among 14 funds (the built-in model etf14). It shows how the solutions
    of the sample average approximation (SAA) converge, how much of the bound of the multiple
    replications procedure (MRP) is bias, and how far the jackknife estimators reduce the error. The
    defaults are the paper's own sizes. With ``out``, the folder gets the figures as PNG and PDF,
    the tables as CSV, and a report.

    Returns
    -------
    Reproduction
        The rows of each table and figure, beside the numbers that the paper prints.

    Raises
    ------
    InputError
        If an option is wrong, or ``out`` holds something else.
    SolveError
        If a sample problem cannot be solved to its tolerance.
    JackgapError
        If the cluster or the disk fails.

    See Also
    --------
    study : The same experiment on any model.

    References
    ----------
    - Partani, A., Morton, D. P. and Popova, I. (2006). Jackknife estimators for reducing bias in
      asset allocation. Proceedings of the 2006 Winter Simulation Conference, 783-791.

    Examples
    --------
    >>> import jackgap
    >>> result = jackgap.reproduce(runs=5, workers=0, quiet=True)
    >>> list(result.tables)
    ['comparison', 'table3', 'figure1', 'figure2', 'figure3']
    """
    settings = Settings(ReproduceOptions, options)
    out, shared = settings["out"], {name: settings[name] for name in ("runs", "seed", "solver")}
    if out:
        manifest_of_kind(out, "reproduce")
    with make_runner(settings) as runner:
        target, candidate = find_target_and_candidate(CANDIDATE_SEED)
        case, jobs = {"target": target, "candidate": candidate}, []
        for n, estimators in ESTIMATORS_AT.items():
            at_size = {"n": n, "estimators": estimators, "out": out and out / f"n{n}"}
            jobs += prepare_jobs(
                "etf14", Settings(StudyOptions, shared | at_size | case), study=True
            )
        for job in jobs:
            job.check_store()
        with claimed(out, "reproduce", parts=[f"n{n}" for n in ESTIMATORS_AT]):
            lock_stores(runner, jobs)
            solved = [solve_job(runner, job) for job in jobs]
            studies: list[Any] = [
                summarise(record, values, record.options["estimators"], EstimatorSettings())
                for record, values in solved
            ]
            main, values = studies[0], solved[0][1]
            result = Reproduction(
                candidate=candidate,
                target=target,
                candidate_seed=CANDIDATE_SEED,
                true_gap=main.true_gap,
                digest=main.digest,
                tables={
                    "comparison": tables.comparison(main, jobs[0].model.exact_optimum().value),
                    "table3": _table_3(runner, settings),
                    "figure1": tables.figure_1(studies),
                    "figure2": tables.figure_2(values, main.true_gap),
                    "figure3": tables.figure_3(values, main.true_gap),
                },
                inputs={"model": "etf14", "r": values.plan.r, **shared, **case},
                notes=as_notes(
                    "model", [_recipe_note(target, candidate, main.true_gap), *printed.MISPRINTS]
                ),
                warnings=list(dict.fromkeys(text for study in studies for text in study.warnings)),
                versions=main.versions,
            )
            if out:
                write_report(out, result)
    return result


def _table_3(runner: Runner, settings: Settings) -> list[dict[str, Any]]:
    """Solve many sample problems at each size, and tabulate their mean solutions."""
    model, solutions = _etf14(solver=settings["solver"]), {}
    for n, multiple in tables.TABLE_3_RUNS.items():
        rows = Rows.empty(multiple * settings["runs"], len(model.names))
        work = SampleSolutions(model, n, settings["seed"])
        runner.fill(Workload(f"Table 3, n = {n}", work, model.packages), rows)
        solutions[n] = rows.array
    return tables.table_3(model.names, solutions, model.exact_optimum().x)


def _recipe_note(target: dict[str, float], candidate: dict[str, float], gap: float) -> str:
    """Say how the target and the candidate were chosen, since the paper prints neither."""

    def listed(weights: dict[str, float]) -> str:
        return ", ".join(f"{name} {short(weight, 3)}" for name, weight in weights.items())

    return (
        f"The paper prints neither its target nor its candidate. Ours ({listed(target)}; and "
        f"{listed(candidate)}) each solve a sample of {CANDIDATE_SAMPLE} from seed "
        f"{CANDIDATE_SEED}. "
        f"That seed was chosen so that the gap, {significant(gap)}, is near the paper's 2e-4: it "
        "is the first to come within 10%."
    )
