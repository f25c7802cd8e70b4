"""`load`, which is the command `report`: compute estimates from values that are already solved."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

from jackgap.commands.options import EstimatorOptions, FilePath, LoadOptions, options_of
from jackgap.commands.settings import DEFAULT_Q, Settings
from jackgap.commands.signatures import TableSource, with_options
from jackgap.errors import InputError, TooFewValuesError
from jackgap.jobs.reduction import summarise, sweep
from jackgap.notes import as_notes
from jackgap.output.exports import export_values
from jackgap.output.report import check_not_reserved, write_report
from jackgap.procedures.registry import DEFAULT_ESTIMATORS, estimators_named
from jackgap.reducer.estimates import EstimatorSettings
from jackgap.reducer.values import Values
from jackgap.results import Assessment, Study, Sweep
from jackgap.store.folder import claimed, read_manifest, sole_writer
from jackgap.store.record import JobRecord, TrueGap
from jackgap.store.value_files import read_rows

#: The description of the parameter ``source``.
SOURCE = """\
A folder that ``out`` wrote, or a table of values from any solver with a row for each
replication. A table has the columns "full" (the sample's optimal value) and "candidate"
(the candidate's mean on that sample). "half_1" and "half_2" allow the jackknife,
"quarter_1" to "quarter_4" the adaptive estimator, and "run" makes the table a study."""


@with_options("report", SOURCE)
def load(
    source: FilePath | TableSource, **options: Unpack[LoadOptions]
) -> Assessment | Study | Sweep:
    """Compute estimates of the gap from values that are already solved.

    The multiple replications procedure (MRP) and its jackknife corrections need only the optimal
    values of the sample average approximations (SAA), and the candidate's values on the same
    samples. So the estimators and the confidence level can be changed with no solving, and the
    values may come from other software. On the command line this is ``jackgap report``.

    Returns
    -------
    Assessment or Study or Sweep
        An `Assessment` for one run, a `Study` for several, and a `Sweep` for the folder of one.
        The folder of `certify` gives the assessment behind its upper bound.

    Raises
    ------
    InputError
        If an option or the table is wrong, or the values lack the solves that an estimator needs.
    TooFewValuesError
        If a partial store holds too few replications for an interval.

    See Also
    --------
    assess : Solve the replications, and with ``out`` store their values.
    study : The same for many runs.

    References
    ----------
    - Mak, W.-K., Morton, D. P. and Wood, R. K. (1999). Monte Carlo bounding techniques for
      determining solution quality in stochastic programs. Operations Research Letters 24, 47-56.
    - Partani, A., Morton, D. P. and Popova, I. (2006). Jackknife estimators for reducing bias in
      asset allocation. Proceedings of the 2006 Winter Simulation Conference, 783-791.

    Examples
    --------
    >>> import jackgap
    >>> table = {"full": [10.5, 10.9, 10.4], "candidate": [10.0, 10.1, 10.2]}
    >>> round(jackgap.load(table).estimators["mrp"].estimate, 6)
    0.5
    """
    settings = Settings(LoadOptions, options)
    folder = Path(source) if isinstance(source, str | PathLike) and Path(source).is_dir() else None
    if folder:
        settings.refuse(["sense"], "is for a table of values; a store knows its own")
        _check_targets(folder, settings)
        result = _load_folder(folder, settings)
    else:
        from jackgap.inputs.value_table import read_value_table

        settings.refuse(["csv"], "exports a store; these values are a table already")
        table = read_value_table(source, settings["sense"], settings["true_gap"])
        result = _reduce(*table, settings, partial=False)
    if out := settings["out"]:
        in_place = folder and out.exists() and out.samefile(folder)
        with sole_writer(out) if in_place else claimed(out, "report"):
            write_report(out, result)
    return result


def _check_targets(folder: Path, settings: Settings) -> None:
    """Refuse an export or a report that would replace another of jackgap's files."""
    out = settings["out"]
    if csv := settings["csv"]:
        check_not_reserved(csv, out, "--csv")
    kind = (read_manifest(folder) or {}).get("kind")
    if kind in ("reproduce", "certify") and out and out.resolve() == folder.resolve():
        raise InputError(f"{folder} holds the report of `{kind}`. Give --out another folder.")


def _load_folder(folder: Path, settings: Settings) -> Assessment | Study | Sweep:
    """Load a store, every study of a sweep, or the first part of any other folder of stores."""
    manifest = read_manifest(folder)
    if manifest and manifest["kind"] == "values":
        return _load_store(folder, JobRecord.from_dict(manifest["record"]), settings)
    if manifest and manifest["kind"] == "certify" and not manifest["parts"]:
        raise InputError(
            f"{folder} holds no values: its gap is exact, or its run has not begun. Repeat the "
            "`certify` command that wrote it."
        )
    if not (manifest and manifest.get("parts")):
        raise InputError(
            f"{folder} holds no values. Name the --out folder of an assess or a study."
        )
    parts = [folder / name for name in manifest["parts"]]
    if manifest["kind"] != "sweep":
        return _load_folder(parts[0], settings)
    settings.refuse(["csv"], f"takes one study of a sweep, such as {parts[0]}")
    studies: list[Any] = []
    unread = []
    for part in parts:
        try:
            studies.append(_load_folder(part, settings))
        except TooFewValuesError as error:
            unread.append(error)
    if not studies:
        raise unread[0]
    result = sweep(studies)
    return replace(result, warnings=result.warnings + as_notes("store", map(str, unread)))


def _load_store(folder: Path, record: JobRecord, settings: Settings) -> Assessment | Study:
    """Load one store. Of a partial one, use the complete runs or the stored replications."""
    plan, layout = record.plan, record.layout
    rows = read_rows(folder, layout, record.row_count)
    array = rows.array.reshape(record.runs, layout.per_run, -1)
    present = rows.present.reshape(record.runs, layout.per_run)
    warnings = [f"{path} is damaged, and was not read." for path in rows.damaged]
    partial = not present.all()
    if partial:
        stored = present.sum() * (plan.r // layout.per_run)
        state = f"{folder} is partial: it has {stored:,} of {record.total:,} replications"
        advice = "Repeat the command that wrote it to finish."
        array = array[:, present[0]] if record.runs == 1 else array[present.all(axis=1)]
        needs_first = record.runs == 1 and any(step.is_first_only for step in plan.steps)
        if (
            not len(array)
            or array.shape[1] < min(2, layout.per_run)
            or (needs_first and not present[0, 0])
        ):
            raise TooFewValuesError(f"{state}, too few for an interval. {advice}")
        used = "them" if record.runs == 1 else f"its {len(array):,} complete runs"
        warnings.append(
            f"{state}. These figures come from {used}, which may be the quicker ones. {advice}"
        )
    values = record.as_values(array)
    record = replace(record, warnings=[*record.warnings, *as_notes("store", warnings)])
    result = _reduce(record, values, settings, partial=partial)
    if settings["csv"]:
        export_values(settings["csv"], plan, layout, rows)
    return result


def _reduce(
    record: JobRecord, values: Values, settings: Settings, *, partial: bool
) -> Assessment | Study:
    """Compute the estimates, with the given options in place of the stored ones."""
    stored = {k: v for k, v in record.options.items() if k in options_of(EstimatorOptions)}
    chosen = Settings(LoadOptions, stored | settings.given)
    sequential = record.plan.sequential
    if sequential and chosen["confidence"] != sequential.confidence:
        settings.refuse(["confidence"], "cannot change: a sequential procedure stopped by it")
    if sequential:
        settings.refuse(["true_gap"], "has no use: every run of this procedure finds a solution")
    if settings["true_gap"] is not None:
        record = replace(record, truth=TrueGap(settings["true_gap"], "given"))
    names = chosen["estimators"] or [
        e.name for e in estimators_named(DEFAULT_ESTIMATORS) if e.applies_to(values)
    ]
    estimator_settings = EstimatorSettings(
        chosen["confidence"], chosen["q"] or DEFAULT_Q, chosen["beta"]
    )
    return summarise(record, values, names, estimator_settings, partial=partial)
