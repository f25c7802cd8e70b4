"""Build the page of each kind of result: the answer in a sentence, then tables and figures."""

import math
from dataclasses import asdict
from functools import partial, singledispatch

from jackgap.errors import counted
from jackgap.output import charts
from jackgap.output.certificate import certificate_page
from jackgap.output.digits import (
    ABSENT,
    percent,
    rounded_up,
    short,
    significant,
    with_error,
)
from jackgap.output.document import Chart, Page, ReportTable
from jackgap.output.measures import MEASURES, coverage_table
from jackgap.output.paper.page import reproduction_page
from jackgap.output.shared_parts import (
    candidate_line,
    decision_table,
    mean_value_sentence,
    policy_sentence,
    tail_sentence,
    tree_shape,
    value_lines,
)
from jackgap.precision import ROUNDING_ERROR
from jackgap.replication.schemes import IID
from jackgap.results import (
    WITH_TAIL,
    Assessment,
    Certificate,
    Replay,
    Replicated,
    Reproduction,
    Result,
    Scaling,
    Solution,
    Study,
    Sweep,
)


@singledispatch
def page_of(result: Result) -> Page:
    """Return all that the report of a result says. Each class registers its own function."""
    raise NotImplementedError(type(result))


def _provenance(result: Replicated) -> str:
    """State the sizes, the seed and the digest, by which a run can be repeated and checked."""
    sizes = [f"{key} = {result.inputs[key]}" for key in ("n", "r", "seed") if key in result.inputs]
    scheme = result.inputs.get("sampling", IID.name)
    sizes += [] if scheme == IID.name else [f"{scheme} sampling"]
    if "branching" in result.inputs:
        sizes.append(f"trees of {tree_shape(result.inputs, result.inputs['n'])}")
    return f"{', '.join(sizes)}. Digest {result.digest}."


def _partial_prefix(result: Replicated) -> str:
    return "From a partial store. " if result.partial else ""


@page_of.register
def _solution_page(result: Solution) -> Page:
    """Build the page of a `Solution`."""
    problem = "true problem"
    if not result.exact:
        problem = f"sample problem (n = {result.inputs['n']}, seed {result.inputs['seed']})"
    if "branching" in result.inputs:
        tree = tree_shape(result.inputs, result.inputs["n"])
        problem = f"sampled tree ({tree}, seed {result.inputs['seed']})"
    best = "maximum" if result.inputs["sense"] == "max" else "minimum"
    answer = f"The {best} of the {problem} is {short(result.value, 11)}."
    if result.value_range:
        low, high = (short(end, 11) for end in result.value_range)
        answer = (
            f"Between {low} and {high} lies the optimal value of the {problem}: the solver did not "
            "prove a solution optimal."
        )
    table = decision_table("solution", result.solution, report_only=False)
    return Page("Solution", answer, [table], result.notes, result.warnings)


def _assessment_answer(result: Assessment) -> str:
    """State the reported bound in a sentence, or say why there is none."""
    reported = result.estimators[result.lead]
    if reported.upper is None and not reported.iterations:
        return f"No bound: {result.lead} gives none on these values."
    if reported.upper is None:
        return (
            f"Not certified: the budget ran out after {reported.scenarios:,} scenarios, with the "
            "last solution's gap estimated at "
            f"{with_error(reported.estimate, reported.standard_error)}."
        )
    subject = "solution" if reported.iterations else "candidate"
    subject = "policy" if "look_ahead" in result.inputs else subject
    sentence = (
        f"With {percent(result.confidence)} confidence, this {subject} is within "
        f"{rounded_up(reported.upper, 3 if reported.iterations else 2)} of optimal "
        f"({result.lead.removesuffix(WITH_TAIL)} estimator)."
    )
    if reported.upper_basis_points:
        sentence += (
            f" That is {rounded_up(reported.upper_basis_points)} basis points a year of "
            "certainty-equivalent return."
        )
    return sentence + tail_sentence(result)


@page_of.register
def _assessment_page(result: Assessment) -> Page:
    """Build the page of an `Assessment`. A column that no estimator fills is left out."""
    intervals = result.estimators
    columns = {
        "estimator": list(intervals),
        "estimate (s.e.)": [with_error(i.estimate, i.standard_error) for i in intervals.values()],
        "upper bound": [rounded_up(i.upper, 3) for i in intervals.values()],
        "bp a year": [rounded_up(i.upper_basis_points, 3) for i in intervals.values()],
        "p (s.e.)": [with_error(i.p, i.p_se) for i in intervals.values()],
        "q": [significant(i.q) for i in intervals.values()],
        "steps": [str(i.iterations or ABSENT) for i in intervals.values()],
        "scenarios": [f"{i.scenarios:,}" if i.scenarios else ABSENT for i in intervals.values()],
    }
    columns = {name: cells for name, cells in columns.items() if set(cells) != {ABSENT}}
    records = [{"estimator": name, **asdict(interval)} for name, interval in intervals.items()]
    rows = list(zip(*columns.values(), strict=True))
    tables = [ReportTable("estimators", "The gap", list(columns), rows, records)]
    remarks = [result.lead_reason] if result.lead_reason else []
    notes = [note for note in result.notes if note not in remarks]
    if result.true_gap is not None:
        least = result.true_gap * (1 - ROUNDING_ERROR)
        missed = [name for name, i in intervals.items() if i.upper and i.upper < least]
        verdict = f" This time the interval of {', '.join(missed)} misses it." if missed else ""
        whose = "first-stage decision's own" if "look_ahead" in result.inputs else "true"
        remarks.append(
            f"The {whose} gap is known here: {significant(result.true_gap, 4)}.{verdict}"
        )
    remarks += value_lines(result)
    caption = "Each estimator's interval on the gap, from 0 to its upper bound."
    size = 6.5, 1.3 + 0.4 * len(intervals)
    figures = [Chart("intervals", caption, partial(charts.draw_intervals, result), size)]
    if result.candidate:
        tables.append(decision_table("candidate", result.candidate, report_only=True))
        caption = "The candidate's largest entries."
        size = 6.5, 1.3 + 0.2 * min(len(tables[-1].rows), charts.MAX_BARS)
        figures.append(Chart("candidate", caption, partial(charts.draw_candidate, result), size))
    remarks += [*candidate_line(result.candidate), *notes, _provenance(result)]
    title = f"Assessment of {result.inputs['model']}"
    answer = _partial_prefix(result) + _assessment_answer(result) + policy_sentence(result.inputs)
    answer += mean_value_sentence(result)
    return Page(title, answer, tables, remarks, result.warnings, figures)


def _policy_remarks(result: Result) -> list[str]:
    """Say that a study's true gap is that of a policy, if there are more than two stages."""
    policy = policy_sentence(result.inputs)
    return [f"The true gap is a policy's.{policy}"] if policy else []


@page_of.register
def _study_page(result: Study) -> Page:
    """Build the page of a `Study`."""
    by_estimator = {name: asdict(measures) for name, measures in result.estimators.items()}
    labels = MEASURES | ({} if result.coverage_function else {"certified": "share certified"})
    rows = [
        [label, *(with_error(m[key], m[f"{key}_se"]) for m in by_estimator.values())]
        for key, label in labels.items()
    ]
    if all(m["scenarios"] for m in by_estimator.values()):
        rows.append(
            ["scenarios in a run", *(f"{m['scenarios']:,.0f}" for m in by_estimator.values())]
        )
    records = [{"estimator": name, **measures} for name, measures in by_estimator.items()]
    title = "Over all runs (Monte Carlo standard errors in brackets)"
    tables = [ReportTable("estimators", title, ["measure", *by_estimator], rows, records)]
    coverages = ", ".join(
        f"{100 * m['coverage']:.1f}% for {name}" if m["certified"] else f"none for {name}"
        for name, m in by_estimator.items()
    )
    answer = (
        f"{_partial_prefix(result)}In {result.runs:,} runs, the share of "
        f"{percent(result.confidence)} intervals that cover the true gap "
        f"({significant(result.true_gap, 4)}"
        f"{'' if result.coverage_function else ' on average'}) is {coverages}."
    )
    remarks, reported = _policy_remarks(result), result.quoted
    if len(reported.shares) > 1 or reported.tail_allowed:
        answer += f" The bound that `assess` would report covers in {100 * reported.coverage:.1f}%."
        shares = ", ".join(f"{k} in {share:.1%}" for k, share in reported.shares.items() if share)
        remarks.append(
            f"`assess` would report {shares} of the runs, with a coverage of "
            f"{with_error(reported.coverage, reported.coverage_se)} and a mean upper bound of "
            f"{with_error(reported.mean_upper, reported.mean_upper_se)}."
        )
        if allowed := reported.tail_allowed:
            remarks[-1] += (
                f" In {allowed:.1%} it would add an allowance for the tail of the losses, which "
                "the estimators' own bounds in the table leave out."
            )
    if (order := result.bias_order).mean is not None:
        remarks.append(
            f"The order of the bias, p, has mean {with_error(order.mean, order.mean_se)} and "
            f"standard deviation {significant(order.sd, 2)} across {order.runs:,} runs."
        )
    for name, share in result.value_coverage.items():
        remarks.append(
            f"The interval on the {name.replace('_', ' ')} covers {with_error(*share.values())}."
        )
    figures = [
        Chart("estimates", "The estimates of all runs.", partial(charts.draw_estimates, result))
    ]
    if functions := result.coverage_function:
        tables.append(coverage_table("coverage", "The coverage function", functions))
        caption = (
            "Coverage at each nominal level. A curve above the dashed line is on the safe side."
        )
        figures.insert(
            0, Chart("coverage", caption, partial(charts.draw_coverage_function, functions))
        )
    if result.candidate:
        tables.append(decision_table("candidate", result.candidate, report_only=True))
    remarks += [*candidate_line(result.candidate), *result.notes, _provenance(result)]
    return Page(
        f"Study of {result.inputs['model']}", answer, tables, remarks, result.warnings, figures
    )


@page_of.register
def _sweep_page(result: Sweep) -> Page:
    """Build the page of a `Sweep`."""
    records = [
        {"estimator": name, "n": study.inputs["n"], "r": study.inputs["r"], **asdict(measures)}
        for study in result.studies
        for name, measures in study.estimators.items()
    ]
    reported = [
        study.inputs | {"estimator": "(reported)", **asdict(study.quoted)}
        for study in result.studies
        if len(study.quoted.shares) > 1 or study.quoted.tail_allowed
    ]
    keys = ("bias", "mse", "coverage", "mean_upper")
    rows = [
        [m["estimator"], str(m["n"]), str(m["r"])]
        + [with_error(m.get(k), m.get(f"{k}_se")) for k in keys]
        for m in records + reported
    ]
    header = ["estimator", "n", "r", *(MEASURES[key] for key in keys)]
    tables = [
        ReportTable("sweep", "Each study (standard errors in brackets)", header, rows, records)
    ]
    gap = "" if result.true_gap is None else f" of a true gap of {significant(result.true_gap, 4)}"
    answer = f"{len(result.studies)} studies{gap}."
    figures = []
    if len(result.inputs["n"]) > 1 and (fits := result.fitted_orders):
        rows = [[fit.estimator, str(fit.r), with_error(fit.order, fit.order_se)] for fit in fits]
        title = "Fitted order p of bias = a / n^p, where the bias is clearly not 0"
        tables.append(
            ReportTable("orders", title, ["estimator", "r", "p"], rows, list(map(asdict, fits)))
        )
        if clear := [fit for fit in fits if math.isfinite(fit.order)]:
            answer += f" The bias of {clear[0].estimator} falls as 1 / n^{clear[0].order:.2f}."
        caption = (
            "The size of each estimator's bias against n, with its standard error and fitted line."
        )
        figures.append(Chart("bias", caption, partial(charts.draw_bias_against_size, result)))
    remarks = [*_policy_remarks(result), *candidate_line(result.studies[0].candidate)]
    remarks += [*result.notes, f"Digest {result.digest}."]
    title = f"Sweep of {result.inputs['model']}"
    return Page(title, answer, tables, remarks, result.warnings, figures)


@page_of.register
def _replay_page(result: Replay) -> Page:
    """Build the page of a `Replay`."""
    answer = f"Run {result.run}, replication {result.replication} was solved again."
    if result.difference == 0:
        answer += " Its values equal the stored ones."
    elif result.difference is not None:
        answer += (
            f" Its values differ from the stored ones by up to {significant(result.difference)}."
        )
    rows = [[name, repr(value)] for name, value in result.values.items() if not math.isnan(value)]
    table = ReportTable("values", "Values", ["column", "value"], rows, [result.values])
    return Page("Replay", answer, [table], result.notes, result.warnings)


@page_of.register
def _scaling_page(result: Scaling) -> Page:
    """Build the page of a `Scaling`."""
    header = ["mode", "workers", "per task", "replications", "seconds (range)", "per second"]
    header += ["speed-up", "efficiency", "scheduler"]
    rows = [
        [case.mode, str(case.workers), str(case.per_task or "default"), f"{case.replications:,}"]
        + [f"{case.seconds:.2f} ({min(case.all_seconds):.2f}-{max(case.all_seconds):.2f})"]
        + [significant(case.throughput), f"{case.speedup:.2f}"]
        + [f"{share:.0%}" for share in (case.efficiency, case.scheduler_share)]
        for case in result.cases
    ]
    title = f"Measured: medians of {counted(result.inputs['repeats'], 'timing')}"
    table = ReportTable("scaling", title, header, rows, [asdict(case) for case in result.cases])
    strong = [case for case in result.cases if case.mode == "strong"]
    best = max(strong, key=lambda case: (case.workers, case.throughput))
    projection = result.projection
    answer = (
        f"On {counted(best.workers, 'worker')} the study does {significant(best.throughput)} "
        f"replications a second, {best.speedup:.2f} times as many as on {strong[0].workers} "
        f"({best.efficiency:.0%} efficiency)."
    )
    remarks = [
        f"Projection, not a measurement: on {projection.workers:,} workers, tasks of "
        f"{projection.per_task:,} replications would keep the scheduler "
        f"{projection.scheduler_share:.0%} busy and give "
        f"{significant(projection.throughput, 2)} replications a second. Tasks of one replication "
        f"would give {significant(projection.unpacked_throughput, 2)}.",
        f"It rests on {significant(projection.replication_seconds)} s for a replication and "
        f"{significant(projection.scheduler_seconds_per_task)} s of the scheduler for a task. It "
        "leaves out the network, which would carry "
        f"{significant(projection.result_bytes_per_second / 1e6, 2)} MB of values a second through "
        "the scheduler to the client; a study with --keep summaries sends far less.",
        *result.notes,
    ]
    caption = "Measured scaling: the median of the repeats, with their range."
    chart = Chart("scaling", caption, partial(charts.draw_scaling, result), (7, 3.3))
    return Page(
        f"Scaling of {result.inputs['model']}", answer, [table], remarks, result.warnings, [chart]
    )


page_of.register(Reproduction, reproduction_page)
page_of.register(Certificate, certificate_page)
