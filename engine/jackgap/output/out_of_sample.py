"""The parts of a certificate's page that tell hindsight from what is shown out of sample."""

from functools import partial
from typing import Any

from jackgap.output.digits import percent, rounded_outwards, significant
from jackgap.output.document import Chart, ReportTable
from jackgap.output.drawing import COLOURS, GUIDE_LINE
from jackgap.results import OutOfSample

#: The unit of a portfolio's gap, as it follows a number.
BASIS_POINTS = " basis points a year"
#: A gap in hindsight below this many times the noise needs no more explanation.
NEAR = 1.5
ROWS = {
    "hindsight": "gap in hindsight",
    "noise": "the same from noise alone (median)",
    "lower": "out of sample: at least",
    "estimate": "out of sample: estimate",
    "upper": "out of sample: at most",
}


def _figures(result: OutOfSample) -> tuple[dict[str, Any], str]:
    """Return the gaps by name, and their unit, which is basis points if the model has those."""
    gaps = {name: getattr(result, name) for name in ROWS}
    points = {name: getattr(result, f"{name}_basis_points") for name in ROWS}
    # A utility that is bounded above may have no return that is worth the upper bound.
    has_points = all(points[name] is not None for name in ("hindsight", "noise", "lower"))
    return (points, BASIS_POINTS) if has_points else (gaps, "")


def answer(result: OutOfSample) -> str:
    """Say what hindsight shows, what noise alone would, and what holds out of sample."""
    gaps, unit = _figures(result)
    others, these, are, act = ("other weights beat", "these", "these weights are", "trade")
    if not result.is_portfolio:
        others, these, are, act = ("another solution beats", "this one", "it is", "change")
    noise, confidence = significant(gaps["noise"], 2), percent(result.confidence)
    text = f"In hindsight, {others} {these} by {significant(gaps['hindsight'])}{unit}. Noise alone "
    if not result.hindsight:
        text = f"In hindsight, no {others.removeprefix('an')} {these}."
    elif result.lower:
        text += f"gives about {noise}."
    elif result.p_value > 1 - result.confidence:
        as_much = f", and as much {result.p_value:.0%} of the time"
        is_near = result.hindsight < NEAR * result.noise
        text += f"gives about {noise}{'' if is_near else as_much}, so that is no reason to {act}."
    else:
        text += (
            f"gives about {noise}, and rarely so much (p = {result.p_value:.2g}). But "
            "re-optimising is not shown to gain out of sample."
        )
    if result.upper is None:
        return f"{text} Nothing is known of the gap out of sample."
    low, high = rounded_outwards(gaps["lower"], gaps["upper"] or gaps["lower"])
    if gaps["upper"] is None:
        extent = f"shown to lose {low}{unit} or more" if result.lower else "not shown to be beaten"
    elif not result.upper:
        return f"{text} Every half of the data agrees, so the out-of-sample upper bound is 0."
    elif result.lower:
        extent = f"shown to be beaten, by {low} to {high}{unit}"
    else:
        extent = f"within {high}{unit} of optimal"
    level = f"{confidence} confidence" + " in each bound" * bool(result.lower and gaps["upper"])
    estimate = significant(gaps["estimate"], 2)
    return (
        f"{text} Out of sample, {are} {extent}, with {level}. The gap is estimated at {estimate}."
    )


def tolerance_sentence(result: OutOfSample) -> str:
    """Say whether the out-of-sample gap is within the tolerance."""
    verdicts = {True: "it is within it", False: "it is not within it", None: "the data cannot tell"}
    return f" Out of sample, {verdicts[result.within_tolerance]}."


def table(result: OutOfSample) -> ReportTable:
    """Tabulate the gap in hindsight, the noise, and the out-of-sample figures."""
    gaps, unit = _figures(result)
    shown = {name: significant(gap) for name, gap in gaps.items() if gap is not None}
    if gaps["upper"] is not None:
        shown["lower"], shown["upper"] = rounded_outwards(gaps["lower"], gaps["upper"], more=1)
    records = [
        {"figure": name, "gap": getattr(result, name)}
        | {"basis_points": getattr(result, f"{name}_basis_points")}
        for name in ROWS
    ]
    header = ["", unit.strip() or "in the objective's units"]
    rows = [[ROWS[name], cell] for name, cell in shown.items()]
    return ReportTable("out_of_sample", "Hindsight, noise and the true gap", header, rows, records)


def method_line(result: OutOfSample) -> str:
    """Say how the data were resampled."""
    rows = "periods" if result.is_portfolio else "rows"
    return (
        f"The {result.periods:,} {rows} were resampled in blocks of {result.block_length}. The "
        f"p-value of the candidate's being optimal is {result.p_value:.2g}."
    )


def _scale(result: OutOfSample) -> tuple[float, str]:
    """Return the factor from the objective's units to those of the figures, and their label."""
    gaps, unit = _figures(result)
    largest = max(("hindsight", "noise"), key=lambda name: gaps[name])
    if not (unit and gaps[largest]):
        return 1.0, ""
    return gaps[largest] / getattr(result, largest), f", in{unit}"


def _draw_noise(result: OutOfSample, figure: Any) -> None:
    """Draw the histogram of the noise, and mark the gap in hindsight."""
    (scale, unit), axes = _scale(result), figure.subplots()
    noise = [scale * gap for gap in result.noise_sample]
    extent = 0, 1.05 * max(*noise, scale * result.hindsight) or 1
    label = "a truly optimal candidate, by noise alone"
    axes.hist(noise, bins=30, range=extent, color="#b0b7c0", label=label)
    axes.axvline(scale * result.hindsight, color=COLOURS[1], linewidth=2, label="this candidate")
    axes.set(xlabel=f"gap in hindsight{unit}", ylabel="resamples")
    figure.legend(loc="outside upper center", ncols=2)


def _draw_walk(result: OutOfSample, figure: Any) -> None:
    """Draw the running gain of re-optimising, beside what hindsight would lead one to expect."""
    (scale, unit), axes = _scale(result), figure.subplots()
    periods, gains = result.walk_forward["period"], result.walk_forward["gain"]
    # In these units a line's last height is its mean gain, as the answer states it.
    scale /= (length := periods[-1] - periods[0])
    promised = [0, scale * length * result.hindsight]
    axes.plot(
        [periods[0], periods[-1]], promised, color=COLOURS[1], label="what hindsight promises"
    )
    axes.plot(periods, [scale * gain for gain in gains], color=COLOURS[0], label="walking forward")
    axes.axhline(0, **GUIDE_LINE)
    axes.set(xlabel="period" if result.is_portfolio else "row", ylabel=f"running gain{unit}")
    figure.legend(loc="outside upper center", ncols=2)


def charts(result: OutOfSample) -> list[Chart]:
    """Return the figures of the noise and, if it could be made, of the walk-forward test."""
    noise = "The gap in hindsight, against those that noise alone gives."
    walk = (
        "What re-optimising on the data so far would have gained on the candidate from then on. "
        "The running sum is divided by the number of periods, so it ends at the mean gain."
    )
    figures = [Chart("noise", noise, partial(_draw_noise, result), (6.5, 2.8))]
    figures += [Chart("walk_forward", walk, partial(_draw_walk, result), (6.5, 3.2))]
    return figures if result.walk_forward else figures[:1]
