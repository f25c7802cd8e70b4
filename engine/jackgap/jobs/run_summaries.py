"""A worker's part in `--keep summaries`: compute whole runs, and return only their summaries."""

import numpy as np

from jackgap.arrays import Floats
from jackgap.reducer.summaries import summarise_values
from jackgap.reducer.values import CHUNK, Values
from jackgap.replication.replicator import Replicator


def summarise_runs(replicator: Replicator, runs: range) -> Floats:
    """Return a row of `summary_columns` for each of these runs."""
    plan, model, rows = replicator.plan, replicator.model, []
    step = max(1, CHUNK // plan.r)
    for first in runs[::step]:
        values = replicator(range(first * plan.r, min(first + step, runs.stop) * plan.r))
        array = values.reshape(-1, plan.r, len(plan.columns))
        rows.append(summarise_values(Values(plan, array, model.maximise, model.tolerance)))
    return np.concatenate(rows)
