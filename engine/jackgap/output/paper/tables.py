"""The rows behind the paper's Table 3 and Figures 1 to 3."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

import numpy as np

from jackgap.arrays import Floats
from jackgap.output.document import Row
from jackgap.output.paper import printed
from jackgap.procedures.registry import every_estimator
from jackgap.reducer.estimates import EstimatorSettings
from jackgap.reducer.measures import COVERAGE_LEVELS, coverage_function, mean_and_error, performance
from jackgap.reducer.values import Values
from jackgap.results import Study

#: Table 3 takes these multiples of the runs at each n.
TABLE_3_RUNS = {25: 4, 50: 2, 100: 1, 200: 1, 400: 1, 800: 1}
ZERO_WEIGHT = 1e-4
FIGURE_2_BETAS = (0.7, 0.75, 0.8, 0.85, 0.9, 0.925, 0.95, 0.975, 0.99)
FIGURE_3_BETAS = (0.8, 0.9, 0.95)


def table_3(assets: Sequence[str], solutions: Mapping[int, Floats], optimum: Floats) -> list[Row]:
    rows: list[Row] = []
    for n, xs in solutions.items():
        distances = np.linalg.norm(xs - optimum, axis=1)
        means = dict(zip(assets, xs.mean(axis=0).tolist(), strict=True))
        ours: Row = {"n": n, "source": "ours", **means}
        nonzeros = (xs > ZERO_WEIGHT).sum(axis=1).astype(float)
        measures = {"distance": distances, "mse": distances**2, "nonzeros": nonzeros}
        for name, outcomes in measures.items():
            ours[name], ours[f"{name}_se"] = mean_and_error(outcomes)
        keys = (*printed.TABLE_3_ASSETS, "distance", "nonzeros")
        rows += [ours | {"runs": len(xs)}]
        rows += [{"n": n, "source": "paper", **dict(zip(keys, printed.TABLE_3[n], strict=True))}]
    ours = dict(zip(assets, optimum.tolist(), strict=True))
    theirs = dict.fromkeys(printed.TABLE_3_ASSETS, 0.0) | printed.OPTIMUM
    for source, weights in {"ours": ours, "paper": theirs}.items():
        held = sum(weight > ZERO_WEIGHT for weight in weights.values())
        rows.append({"n": "optimum", "source": source, **weights, "nonzeros": held})
    return rows


def figure_1(studies: Sequence[Study]) -> list[Row]:
    rows = []
    for study in sorted(studies, key=lambda study: study.inputs["n"]):
        mrp = study.estimators["mrp"]
        noise = mrp.mean_upper - mrp.mean
        parts = {"true_gap": study.true_gap, "bias": mrp.bias, "sampling_error": noise}
        errors = {"bias_se": mrp.bias_se, "width_se": mrp.mean_upper_se}
        rows.append({"n": study.inputs["n"], **parts, "width": mrp.mean_upper, **errors})
    return rows


def figure_2(values: Values, gap: float) -> list[Row]:
    rows = []
    adaptive = [("adaptive", beta) for beta in FIGURE_2_BETAS]
    for name, beta in [("mrp", None), ("jackknife", None), *adaptive]:
        estimates = every_estimator()[name].compute(values, EstimatorSettings(beta=beta))
        measures = performance(estimates, gap, values.precision, values.plan.n * values.plan.r)
        rows.append({"estimator": name, "beta": beta, **asdict(measures)})
    return rows


def figure_3(values: Values, gap: float) -> list[Row]:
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


def comparison(study: Study, optimal_value: float) -> list[Row]:
    mrp, jackknife, order = study.estimators["mrp"], study.estimators["jackknife"], study.bias_order
    ours = [
        (optimal_value, None),
        (study.true_gap, None),
        (mrp.mean_upper, mrp.mean_upper_se),
        (mrp.mse, mrp.mse_se),
        (jackknife.mse, jackknife.mse_se),
        (order.mean, order.mean_se),
        (order.sd, None),
    ]
    return [
        {"quantity": name, "ours": value, "ours_se": error, "paper": theirs}
        for (name, theirs), (value, error) in zip(printed.IN_THE_TEXT.items(), ours, strict=True)
    ]
