"""How a study's measures are shown, on its own page and on the paper's."""

from collections.abc import Mapping

from jackgap.output.document import Table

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


def coverage_table(name: str, title: str, functions: Mapping[str, Mapping[float, float]]) -> Table:
    levels = next(iter(functions.values()))
    records = [{"level": level, **{k: f[level] for k, f in functions.items()}} for level in levels]
    rows = [[f"{value:.3f}" for value in record.values()] for record in records]
    return Table(name, title, list(records[0]), rows, records, report_only=True)
