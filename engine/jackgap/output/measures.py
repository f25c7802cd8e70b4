"""The labels and tables of a study's measures, which the paper's page uses too."""

from collections.abc import Mapping

from jackgap.output.document import ReportTable

#: The label of each field of `Performance` that is shown.
MEASURES = {
    "mean": "mean estimate",
    "bias": "bias",
    "mse": "MSE",
    "mse_minus": "MSE-, from below",
    "mse_plus": "MSE+, from above",
    "below": "share below the gap",
    "coverage": "coverage",
    "mean_upper": "mean upper bound",
}


def coverage_table(
    name: str, title: str, functions: Mapping[str, Mapping[float, float]]
) -> ReportTable:
    """Tabulate each estimator's coverage against the nominal confidence level."""
    levels = next(iter(functions.values()))
    records = [{"level": level, **{k: f[level] for k, f in functions.items()}} for level in levels]
    rows = [[f"{value:.3f}" for value in record.values()] for record in records]
    return ReportTable(name, title, list(records[0]), rows, records, report_only=True)
