"""Compute the rows behind Table 3 and Figures 1 to 3 of Partani, Morton and Popova (2006)."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np

from jackgap.arrays import Floats
from jackgap.output.document import TableRecord
from jackgap.output.paper import printed
from jackgap.procedures.registry import every_estimator
from jackgap.reducer.estimates import EstimatorSettings
from jackgap.reducer.measures import COVERAGE_LEVELS, coverage_function, mean_and_error, performance
from jackgap.reducer.values import Values
from jackgap.results import Study

#: Table 3 takes these multiples of the runs at each n.
TABLE_3_RUNS = {25: 4, 50: 2, 100: 1, 200: 1, 400: 1, 800: 1}
#: A weight up to this counts as 0.
ZERO_WEIGHT = 1e-4
#: The adaptive estimator's betas along the axis of Figure 2.
FIGURE_2_BETAS = (0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95, 0.975, 0.99)
#: The fixed betas that each have a curve in Figure 3.
FIGURE_3_BETAS = (0.8, 0.9, 0.95)


def table_3(
    assets: Sequence[str], solutions: Mapping[int, Floats], optimum: Floats
) -> list[TableRecord]:
    """Tabulate the mean SAA solution at each n, and its distance to the true optimum."""
    rows: list[TableRecord] = []
    for n, xs in solutions.items():
        distances = np.linalg.norm(xs - optimum, axis=1)
        means = dict(zip(assets, xs.mean(axis=0).tolist(), strict=True))
        computed: TableRecord = {"n": n, "source": "ours", **means}
        nonzeros = (xs > ZERO_WEIGHT).sum(axis=1).astype(float)
        measures = {"distance": distances, "mse": distances**2, "nonzeros": nonzeros}
        for name, outcomes in measures.items():
            computed[name], computed[f"{name}_se"] = mean_and_error(outcomes)
        keys = (*printed.TABLE_3_ASSETS, "distance", "nonzeros")
        rows += [computed | {"runs": len(xs)}]
        rows += [{"n": n, "source": "paper", **dict(zip(keys, printed.TABLE_3[n], strict=True))}]
    computed = dict(zip(assets, optimum.tolist(), strict=True))
    published = dict.fromkeys(printed.TABLE_3_ASSETS, 0.0) | printed.OPTIMUM
    for source, weights in {"ours": computed, "paper": published}.items():
        held = sum(weight > ZERO_WEIGHT for weight in weights.values())
        rows.append({"n": "optimum", "source": source, **weights, "nonzeros": held})
    return rows


def figure_1(studies: Sequence[Study]) -> list[TableRecord]:
    """Split the MRP interval's mean width at each n into true gap, bias and sampling error."""
    rows = []
    for study in sorted(studies, key=lambda study: study.inputs["n"]):
        mrp = study.estimators["mrp"]
        noise = mrp.mean_upper - mrp.mean
        parts = {"true_gap": study.true_gap, "bias": mrp.bias, "sampling_error": noise}
        errors = {"bias_se": mrp.bias_se, "width_se": mrp.mean_upper_se}
        rows.append({"n": study.inputs["n"], **parts, "width": mrp.mean_upper, **errors})
    return rows


def figure_2(values: Values, gap: float) -> list[TableRecord]:
    """Measure the errors of MRP, the jackknife, and the adaptive estimator at each beta."""
    rows = []
    adaptive = [("adaptive", beta) for beta in FIGURE_2_BETAS]
    for name, beta in [("mrp", None), ("jackknife", None), *adaptive]:
        estimates = every_estimator()[name].compute(values, EstimatorSettings(beta=beta))
        measures = performance(estimates, gap, values.precision, values.plan.n * values.plan.r)
        rows.append({"estimator": name, "beta": beta, **asdict(measures)})
    return rows


def figure_3(values: Values, gap: float) -> list[TableRecord]:
    """Tabulate each estimator's coverage against the nominal confidence level."""
    curves = {
        "mrp": ("mrp", None),
        "jackknife": ("jackknife", None),
        **{f"adaptive, beta = {beta:.2f}": ("adaptive", beta) for beta in FIGURE_3_BETAS},
        "adaptive, beta = (1 + level) / 2": ("adaptive", None),
    }
    functions = {
        label: coverage_function(every_estimator()[name], values, EstimatorSettings(beta=beta), gap)
        for label, (name, beta) in curves.items()
    }
    return [
        {"level": a, **{label: f[a] for label, f in functions.items()}} for a in COVERAGE_LEVELS
    ]


def comparison(study: Study, optimal_value: float) -> list[TableRecord]:
    """Set the computed numbers beside those that the paper's text gives."""
    mrp, jackknife, order = study.estimators["mrp"], study.estimators["jackknife"], study.bias_order
    computed = [
        (optimal_value, None),
        (study.true_gap, None),
        (mrp.mean_upper, mrp.mean_upper_se),
        (mrp.mse, mrp.mse_se),
        (jackknife.mse, jackknife.mse_se),
        (order.mean, order.mean_se),
        (order.sd, None),
    ]
    return [
        {"quantity": name, "ours": value, "ours_se": error, "paper": published}
        for (name, published), (value, error) in zip(
            printed.IN_THE_TEXT.items(), computed, strict=True
        )
    ]
