"""The peers of `hard_two_stage`: SCIP's Benders decomposition, and PyPSA with HiGHS."""

import logging
import warnings

import numpy as np
from scipy.sparse import csr_array

from jackgap.models.linear.blocks import row_bounds


def scip_benders(program, scenarios, probabilities, seconds):
    """Return the bounds that SCIP's own Benders decomposition reaches on a minimisation."""
    from pyscipopt import Model, quicksum

    p, n1, m1 = program, program.first_columns, program.first_rows

    def model_of(scenario, costs, rows, is_integer):
        model, scenario = Model(), scenario[None]
        model.hideOutput()
        lower, upper = p.lower.realise(scenario)[0], p.upper.realise(scenario)[0]
        x = [
            model.addVar(p.column_names[k], "CI"[int(is_integer[k])], lower[k], upper[k], cost)
            for k, cost in enumerate(costs)
        ]
        matrix = csr_array((p.entry.realise(scenario)[0], (p.entry_rows, p.entry_columns)))
        least, most = row_bounds(p.rhs.realise(scenario)[0], p.below, p.above)
        for i in rows:
            row = slice(*matrix.indptr[i : i + 2])
            terms = zip(matrix.data[row], matrix.indices[row], strict=True)
            model.addCons(least[i] <= (quicksum(a * x[j] for a, j in terms) <= most[i]))
        return model

    is_later, later_rows = np.arange(len(p.column_names)) >= n1, range(m1, len(p.row_names))
    master = model_of(scenarios[0], p.cost.base[:n1], range(m1), p.integer)
    subproblems = {
        k: model_of(row, share * is_later * p.cost.realise(row[None])[0], later_rows, p.integer)
        for k, (row, share) in enumerate(zip(scenarios, probabilities, strict=True))
    }
    master.setParam("limits/time", seconds)
    master.setParam("misc/allowstrongdualreds", False)
    master.setParam("misc/allowweakdualreds", False)
    master.setParam("benders/copybenders", False)
    master.initBendersDefault(subproblems)
    master.optimize()
    return master.getDualbound(), master.getPrimalbound()


def pypsa_optimum(path):
    """Solve a network by HiGHS's interior point method, which beats its simplex method here."""
    import pypsa

    logging.disable(logging.WARNING)
    pypsa.options.general.allow_network_requests = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = pypsa.Network(path)
        options = {"solver": "ipm", "run_crossover": "off", "threads": 1, "output_flag": False}
        network.optimize(solver_options=options, include_objective_constant=False, io_api="direct")
    return network.objective
