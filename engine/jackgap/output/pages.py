"""The page of each kind of result: the answer in a sentence, then its tables."""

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
from jackgap.output.document import Chart, Page, Table
from jackgap.output.measures import MEASURES, coverage_table
from jackgap.output.paper.page import reproduction_page
from jackgap.output.phrases import (
    about_the_mean_value,
    about_the_policy,
    about_the_tail,
    candidate_line,
    decision_table,
    tree_of,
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
    raise NotImplementedError(type(result))


def _provenance(result: Replicated) -> str:
    sizes = [f"{key} = {result.inputs[key]}" for key in ("n", "r", "seed") if key in result.inputs]
    scheme = result.inputs.get("sampling", IID.name)
    sizes += [] if scheme == IID.name else [f"{scheme} sampling"]
    if "branching" in result.inputs:
        sizes.append(f"trees of {tree_of(result.inputs, result.inputs['n'])}")
    return f"{', '.join(sizes)}. Digest {result.digest}."


def _partial(result: Replicated) -> str:
    return "From a partial store. " if result.partial else ""


@page_of.register
def _solution_page(result: Solution) -> Page:
    problem = "true problem"
    if not result.exact:
        problem = f"sample problem (n = {result.inputs['n']}, seed {result.inputs['seed']})"
    if "branching" in result.inputs:
        tree = tree_of(result.inputs, result.inputs["n"])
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


def _verdict(result: Assessment) -> str:
    lead = result.estimators[result.lead]
    if lead.upper is None and not lead.iterations:
        return f"No bound: {result.lead} gives none on these values."
    if lead.upper is None:
        return (
            f"Not certified: the budget ran out after {lead.scenarios:,} scenarios, with the last "
            f"solution's gap estimated at {with_error(lead.estimate, lead.standard_error)}."
        )
    subject = "solution" if lead.iterations else "candidate"
    subject = "policy" if "look_ahead" in result.inputs else subject
    sentence = (
        f"With {percent(result.confidence)} confidence, this {subject} is within "
        f"{rounded_up(lead.upper, 3 if lead.iterations else 2)} of optimal "
        f"({result.lead.removesuffix(WITH_TAIL)} estimator)."
    )
    if lead.upper_basis_points:
        sentence += (
            f" That is {rounded_up(lead.upper_basis_points)} basis points a year of "
            "certainty-equivalent return."
        )
    return sentence + about_the_tail(result)


@page_of.register
def _assessment_page(result: Assessment) -> Page:
    own = result.estimators
    columns = {
        "estimator": list(own),
        "estimate (s.e.)": [with_error(i.estimate, i.standard_error) for i in own.values()],
        "upper bound": [rounded_up(i.upper, 3) for i in own.values()],
        "bp a year": [rounded_up(i.upper_basis_points, 3) for i in own.values()],
        "p (s.e.)": [with_error(i.p, i.p_se) for i in own.values()],
        "q": [significant(i.q) for i in own.values()],
        "steps": [str(i.iterations or ABSENT) for i in own.values()],
        "scenarios": [f"{i.scenarios:,}" if i.scenarios else ABSENT for i in own.values()],
    }
    columns = {name: cells for name, cells in columns.items() if set(cells) != {ABSENT}}
    records = [{"estimator": name, **asdict(interval)} for name, interval in own.items()]
    rows = list(zip(*columns.values(), strict=True))
    tables = [Table("estimators", "The gap", list(columns), rows, records)]
    remarks = [result.lead_reason] if result.lead_reason else []
    notes = [note for note in result.notes if note not in remarks]
    if result.true_gap is not None:
        least = result.true_gap * (1 - ROUNDING_ERROR)
        missed = [name for name, i in own.items() if i.upper and i.upper < least]
        verdict = f" This time the interval of {', '.join(missed)} misses it." if missed else ""
        whose = "first-stage decision's own" if "look_ahead" in result.inputs else "true"
        remarks.append(
            f"The {whose} gap is known here: {significant(result.true_gap, 4)}.{verdict}"
        )
    remarks += value_lines(result)
    caption = "Each estimator's interval on the gap, from 0 to its upper bound."
    figures = [
        Chart("intervals", caption, partial(charts.intervals, result), (6.5, 1.3 + 0.4 * len(own)))
    ]
    if result.candidate:
        tables.append(decision_table("candidate", result.candidate, report_only=True))
        caption = "The candidate's largest entries."
        bars = min(len(tables[-1].rows), charts.MOST_BARS)
        figures.append(
            Chart("candidate", caption, partial(charts.candidate, result), (6.5, 1.3 + 0.2 * bars))
        )
    remarks += [*candidate_line(result.candidate), *notes, _provenance(result)]
    title = f"Assessment of {result.inputs['model']}"
    answer = _partial(result) + _verdict(result) + about_the_policy(result.inputs)
    answer += about_the_mean_value(result)
    return Page(title, answer, tables, remarks, result.warnings, figures)


def _policy_gap(result: Result) -> list[str]:
    policy = about_the_policy(result.inputs)
    return [f"The true gap is a policy's.{policy}"] if policy else []


@page_of.register
def _study_page(result: Study) -> Page:
    own = {name: asdict(measures) for name, measures in result.estimators.items()}
    labels = MEASURES | ({} if result.coverage_function else {"certified": "share certified"})
    rows = [
        [label, *(with_error(m[key], m[f"{key}_se"]) for m in own.values())]
        for key, label in labels.items()
    ]
    if all(m["scenarios"] for m in own.values()):
        rows.append(["scenarios in a run", *(f"{m['scenarios']:,.0f}" for m in own.values())])
    records = [{"estimator": name, **measures} for name, measures in own.items()]
    title = "Over all runs (Monte Carlo standard errors in brackets)"
    tables = [Table("estimators", title, ["measure", *own], rows, records)]
    coverages = ", ".join(
        f"{100 * m['coverage']:.1f}% for {name}" if m["certified"] else f"none for {name}"
        for name, m in own.items()
    )
    answer = (
        f"{_partial(result)}In {result.runs:,} runs, the share of {percent(result.confidence)} "
        f"intervals that cover the true gap ({significant(result.true_gap, 4)}"
        f"{'' if result.coverage_function else ' on average'}) is {coverages}."
    )
    remarks, quoted = _policy_gap(result), result.quoted
    if len(quoted.shares) > 1 or quoted.tail_allowed:
        answer += f" The bound that `assess` would report covers in {100 * quoted.coverage:.1f}%."
        shares = ", ".join(f"{k} in {share:.1%}" for k, share in quoted.shares.items() if share)
        remarks.append(
            f"`assess` would report {shares} of the runs, with a coverage of "
            f"{with_error(quoted.coverage, quoted.coverage_se)} and a mean upper bound of "
            f"{with_error(quoted.mean_upper, quoted.mean_upper_se)}."
            + f" In {quoted.tail_allowed:.1%} it would add an allowance for the tail of the losses."
            * bool(quoted.tail_allowed)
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
    figures = [Chart("estimates", "The estimates of all runs.", partial(charts.estimates, result))]
    if functions := result.coverage_function:
        tables.append(coverage_table("coverage", "The coverage function", functions))
        caption = (
            "Coverage at each nominal level. A curve above the dashed line is on the safe side."
        )
        figures.insert(0, Chart("coverage", caption, partial(charts.coverage_function, functions)))
    if result.candidate:
        tables.append(decision_table("candidate", result.candidate, report_only=True))
    remarks += [*candidate_line(result.candidate), *result.notes, _provenance(result)]
    return Page(
        f"Study of {result.inputs['model']}", answer, tables, remarks, result.warnings, figures
    )


@page_of.register
def _sweep_page(result: Sweep) -> Page:
    records = [
        {"estimator": name, "n": study.inputs["n"], "r": study.inputs["r"], **asdict(measures)}
        for study in result.studies
        for name, measures in study.estimators.items()
    ]
    quoted = [
        study.inputs | {"estimator": "(quoted)", **asdict(study.quoted)}
        for study in result.studies
        if len(study.quoted.shares) > 1 or study.quoted.tail_allowed
    ]
    keys = ("bias", "mse", "coverage", "mean_upper")
    rows = [
        [m["estimator"], str(m["n"]), str(m["r"])]
        + [with_error(m.get(k), m.get(f"{k}_se")) for k in keys]
        for m in records + quoted
    ]
    header = ["estimator", "n", "r", *(MEASURES[key] for key in keys)]
    tables = [Table("sweep", "Each study (standard errors in brackets)", header, rows, records)]
    gap = "" if result.true_gap is None else f" of a true gap of {significant(result.true_gap, 4)}"
    answer = f"{len(result.studies)} studies{gap}."
    figures = []
    if len(result.inputs["n"]) > 1 and (fits := result.fitted_orders):
        rows = [[fit.estimator, str(fit.r), with_error(fit.order, fit.order_se)] for fit in fits]
        title = "Fitted order p of bias = a / n^p, where the bias is clearly not 0"
        tables.append(
            Table("orders", title, ["estimator", "r", "p"], rows, list(map(asdict, fits)))
        )
        if clear := [fit for fit in fits if math.isfinite(fit.order)]:
            answer += f" The bias of {clear[0].estimator} falls as 1 / n^{clear[0].order:.2f}."
        caption = (
            "The size of each estimator's bias against n, with its standard error and fitted line."
        )
        figures.append(Chart("bias", caption, partial(charts.bias_against_size, result)))
    first = result.studies[0]
    remarks = [
        *_policy_gap(result),
        *candidate_line(first.candidate),
        *result.notes,
        f"Digest {result.digest}.",
    ]
    return Page(
        f"Sweep of {result.inputs['model']}", answer, tables, remarks, result.warnings, figures
    )


@page_of.register
def _replay_page(result: Replay) -> Page:
    answer = f"Run {result.run}, replication {result.replication} was solved again."
    if result.difference == 0:
        answer += " Its values equal the stored ones."
    elif result.difference is not None:
        answer += (
            f" Its values differ from the stored ones by up to {significant(result.difference)}."
        )
    rows = [[name, repr(value)] for name, value in result.values.items() if not math.isnan(value)]
    table = Table("values", "Values", ["column", "value"], rows, [result.values])
    return Page("Replay", answer, [table], result.notes, result.warnings)


@page_of.register
def _scaling_page(result: Scaling) -> Page:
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
    table = Table("scaling", title, header, rows, [asdict(case) for case in result.cases])
    strong = [case for case in result.cases if case.mode == "strong"]
    best, ahead = max(strong, key=lambda case: (case.workers, case.throughput)), result.projection
    answer = (
        f"On {counted(best.workers, 'worker')} the study does {significant(best.throughput)} "
        f"replications a second, {best.speedup:.2f} times as many as on {strong[0].workers} "
        f"({best.efficiency:.0%} efficiency)."
    )
    remarks = [
        f"Projection, not a measurement: on {ahead.workers:,} workers, tasks of {ahead.per_task:,} "
        f"replications would keep the scheduler {ahead.scheduler_share:.0%} busy and give "
        f"{significant(ahead.throughput, 2)} replications a second. Tasks of one replication "
        f"would give {significant(ahead.unpacked_throughput, 2)}.",
        f"It rests on {significant(ahead.replication_seconds)} s for a replication and "
        f"{significant(ahead.scheduler_seconds_per_task)} s of the scheduler for a task. It leaves "
        f"out the network, which would carry {significant(ahead.result_bytes_per_second / 1e6, 2)} "
        "MB of values a second through the scheduler to the client; "
        "a study with --keep summaries sends far less.",
        *result.notes,
    ]
    caption = "Measured scaling: the median of the repeats, with their range."
    chart = Chart("scaling", caption, partial(charts.scaling, result), (7, 3.3))
    return Page(
        f"Scaling of {result.inputs['model']}", answer, [table], remarks, result.warnings, [chart]
    )


page_of.register(Reproduction, reproduction_page)
page_of.register(Certificate, certificate_page)
