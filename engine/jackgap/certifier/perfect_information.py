"""What `certify` adds about foresight: the EVPI, and each scenario's objective in a finite list.

The expected value of perfect information (EVPI) comes from the regrets of `reducer.regret`, and
from the bounds on the candidate's gap.
"""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from jackgap.certifier.executor import Executor
from jackgap.certifier.pilot import Pilot
from jackgap.certifier.request import CertifyRequest
from jackgap.errors import InputError, JackgapError, TruthUnknownError
from jackgap.models.enumeration import Enumeration
from jackgap.models.interface import StochasticProgram
from jackgap.models.limits import OutOfTimeError
from jackgap.models.risk import MeanCvarMeasure
from jackgap.notes import Note, as_notes
from jackgap.precision import resolution
from jackgap.reducer.regret import Regret, exact_regret, sampled_regret
from jackgap.replication.foresight import ForesightTask, Outcomes
from jackgap.replication.schemes import IID
from jackgap.results import Certificate, Evpi, ScenarioCosts
from jackgap.store.journal import Journal

#: The share of `--time` that is kept for the EVPI.
TIME_SHARE = 0.2
#: The fewest scenarios for a bound: in all, and beyond the level of a CVaR.
LEAST_SCENARIOS, LEAST_IN_TAIL = 50, 20
#: The most scenarios: in all, in one task, and in the result's table.
MOST_SCENARIOS, MOST_IN_TASK, MOST_LISTED = 2**18, 512, 10_000
#: A linear list of up to so many named scenarios gets its table even without --evpi.
MOST_UNASKED = 200
#: The lower bound on the regret adds this share to the error rate of a sampled bound on the gap.
ADDED_ERROR = 0.2
HEAVY_TAIL = "What foresight gains has so heavy a tail that the upper bound on the EVPI may fail."


def check_has_evpi(model: StochasticProgram) -> None:
    """Refuse --evpi for a model in which one scenario alone is not the problem with foresight."""
    if model.evaluates_policy:
        raise InputError("--evpi is for two-stage problems, and this one has more stages.")
    if model.holds_assets:
        raise InputError("--evpi is for two-stage problems, and this is a portfolio.")
    if model.optional_names and not model.is_two_stage:
        raise InputError(
            "--evpi cannot measure foresight by a risk measure that is written into the model. "
            "For a linear or integer model, leave it out and give --cvar-weight."
        )


def with_foresight(
    certificate: Certificate, executor: Executor, request: CertifyRequest, journal: Journal
) -> Certificate:
    """Add the EVPI if it was asked for, and the table of a finite list's scenarios."""
    model = executor.model
    is_short = model.is_convex and (model.support_size or math.inf) <= MOST_UNASKED
    listed = _enumeration(model) if request.wants_evpi or (is_short and certificate.exact) else None
    if not (request.wants_evpi or (listed and listed.names)):
        return certificate
    if (found := journal.steps.get("foresight")) is None:
        began = executor.now()
        try:
            found = _Foresight(certificate, executor, request, listed).measure()
        except JackgapError as error:
            is_late = isinstance(error, OutOfTimeError)
            why = f"it needs more --time: {error}" if is_late else f"with foresight, {error}"
            warnings = [Note("evpi", f"There is no EVPI, since {why}")] * request.wants_evpi
            return replace(certificate, warnings=[*certificate.warnings, *warnings])
        finally:
            executor.hard = math.inf
        journal.steps["foresight"] = found = found | {"seconds": executor.now() - began}
    scenarios = [ScenarioCosts(**fields) for fields in found["scenarios"]]
    if not request.wants_evpi:
        return replace(certificate, scenarios=scenarios)
    return replace(
        certificate,
        evpi=Evpi(**found["evpi"], seconds=found["seconds"]),
        scenarios=scenarios,
        warnings=[*certificate.warnings, *as_notes("evpi", found["warnings"])],
    )


def _enumeration(model: StochasticProgram) -> Enumeration | None:
    try:
        return model.all_scenarios() if (model.support_size or math.inf) <= MOST_SCENARIOS else None
    except TruthUnknownError:
        return None


def _scenario_costs(listed: Enumeration, outcomes: Outcomes) -> list[dict[str, Any]]:
    """Return the fields of each scenario's `ScenarioCosts`."""
    names = listed.names or [str(k + 1) for k in range(len(listed.table))]
    best = [value if math.isfinite(value) else None for value in outcomes.best.tolist()]
    columns = listed.probabilities.tolist(), outcomes.candidate.tolist(), best
    rows = zip(names, *columns, outcomes.foresight.tolist(), strict=True)
    return [asdict(ScenarioCosts(*row)) for row in rows]


class _Foresight:
    """Solves each scenario alone: all of a list if the time allows, and otherwise a sample."""

    def __init__(
        self,
        certificate: Certificate,
        executor: Executor,
        request: CertifyRequest,
        listed: Enumeration | None,
    ) -> None:
        self._certificate, self._executor, self._request = certificate, executor, request
        self._listed, model = listed if request.may_be_exact else None, executor.model
        self._risk = model.risk or MeanCvarMeasure(0.0, 0.5, -1 if model.maximise else 1)
        x = np.array(list(certificate.candidate.values()))
        better = np.array(list(certificate.better.values())) if certificate.better else None
        self._threshold = float(x[-1]) if model.risk else 0.0
        self._task = ForesightTask(model, IID, 1, request.seed, candidate=x, best=better)
        self._pilot = Pilot(executor, IID, "timing foresight", is_linear=True, most=MOST_IN_TASK)
        self._end = max(request.seconds, executor.now() + TIME_SHARE * request.seconds)

    def measure(self) -> dict[str, Any]:
        """Return the fields of the result, as the journal keeps them."""
        executor, request, listed = self._executor, self._request, self._listed
        seconds, now = TIME_SHARE * request.seconds, executor.now()
        executor.hard = self._end + seconds / 2 if request.is_strict else math.inf
        least = max(LEAST_SCENARIOS, round(LEAST_IN_TAIL / (1 - self._risk.level)))
        if listed and ((size := len(listed.table)) <= least or not request.wants_evpi):
            return self._from_list(listed, self._certificate.seconds / size)
        executor.start(IID, seconds)
        self._pilot.grow(lambda n: replace(self._task, n=n), seconds, 1)
        each = self._pilot.timings[-1].seconds / self._pilot.timings[-1].n
        rate = self._pilot.threads / each
        if listed and size <= rate * (self._end - executor.now()):
            return self._from_list(listed, each)
        count = min(int(rate * (now + seconds - executor.now())), MOST_SCENARIOS)
        if request.is_strict and least > rate * (self._end - executor.now()):
            raise OutOfTimeError(
                f"its {least:,} scenarios take about {least / rate:.2g} seconds, and it gets a "
                "fifth of the time."
            )
        return self._from_sample(max(count, least), each)

    def _outcomes(self, task: ForesightTask, count: int, each: float) -> Outcomes:
        """Run a task on ``count`` scenarios, each of which takes about so many seconds."""
        executor = self._executor
        n = min(math.ceil(count / (4 * executor.threads)), MOST_IN_TASK)
        # Its samples are not those that were timed, whose values may have steered the timing.
        task = replace(task, n=n, seed=task.seed + 1)
        soft = self._end if self._request.is_strict else math.inf
        label, tasks = "solving with foresight", math.ceil(count / n)
        rows, _ = executor.run(task, tasks, n * each, label, soft=soft)
        return Outcomes.from_rows(rows).part(slice(count))

    def _from_list(self, listed: Enumeration, each: float) -> dict[str, Any]:
        table, probabilities = listed.table, listed.probabilities
        outcomes = self._outcomes(replace(self._task, table=table), len(table), each)
        regret = exact_regret(outcomes, probabilities, self._risk, self._threshold)
        scenarios = _scenario_costs(listed, outcomes) if len(table) <= MOST_LISTED else []
        evpi = self._evpi(regret, self._certificate.confidence, None)
        return {"evpi": evpi, "scenarios": scenarios, "warnings": []}

    def _from_sample(self, count: int, each: float) -> dict[str, Any]:
        level, is_sampled = self._request.confidence, self._certificate.run is not None
        error = (1 - level) * (ADDED_ERROR if is_sampled else 1)
        outcomes = self._outcomes(self._task, count, each)
        regret = sampled_regret(outcomes, self._risk, self._threshold, (1 - error, level))
        evpi = self._evpi(regret, round(level - error * is_sampled, 12), count)
        return {"evpi": evpi, "scenarios": [], "warnings": [HEAVY_TAIL] * regret.is_heavy}

    def _evpi(self, regret: Regret, confidence: float, sampled: int | None) -> dict[str, Any]:
        """Take the candidate's gap from its regret."""
        gap = self._certificate
        upper = max(regret.at_most, 0.0)
        lower = min(max(regret.at_least - gap.upper, 0.0), upper)
        known = gap.upper if gap.exact else gap.estimate or gap.lower
        estimate = min(max(min(regret.of_best, regret.of_candidate - known), lower), upper)
        precision = resolution(self._executor.model.tolerance, gap.candidate_value.estimate)
        # The gap, the candidate's objective and the scenarios' optima each have a solver's error.
        if is_exact := not (sampled or gap.run) and upper - lower <= 3 * precision:
            lower = estimate = upper = upper * (upper > precision)
        bounds = {"estimate": estimate, "lower": lower, "upper": upper}
        bounds = {name: float(value) for name, value in bounds.items()}
        return bounds | {"exact": bool(is_exact), "confidence": confidence, "sampled": sampled}
