"""Choose a round's design: the n, r and control variate that promise the lowest upper bound."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from jackgap.arrays import Floats
from jackgap.certifier.challenger import SampleSolution
from jackgap.certifier.design import LEAST_SIZE, MOST_REPLICATIONS, Design, confidence_level
from jackgap.certifier.executor import Executor, Measurement, RunPacer
from jackgap.certifier.gap_task import GapTask
from jackgap.certifier.pilot import UNFINISHED, Pilot, Timing
from jackgap.certifier.run_cost import RunCost, sending_tasks, waves_of
from jackgap.certifier.trend import Observation, Trend, jackknife_estimate
from jackgap.errors import InputError, NoRecourseError, SolveError
from jackgap.jobs.execution import MOST_PART_NUMBERS
from jackgap.procedures import control_variate
from jackgap.procedures.control_variate import MOST_PARTS
from jackgap.replication.sample_tasks import GradientTask, WarmUpTask
from jackgap.replication.schemes import Scheme
from jackgap.results import Assessment

#: A solve may stop once its slack is this share of the forecast excess of the bound over the gap.
SLACK_SHARE = 0.05
#: A linear program that takes fewer seconds is solved to the end, since little would be saved.
DEAR_SECONDS = 0.2
#: Stopping has spoilt a solve if its slack is over this share of the gap that it gives.
SPOILING_SLACK = 0.2
#: Where the cost is steep, smaller samples add up to more scenarios, and so meet more rare events.
#: A run with this many times more is preferred, if its forecast is within this factor of the best.
MORE_SCENARIOS, NEAR_TIE = 1.3, 1.15
#: Small samples may hide a bias that falls slowly, so n is at most this much below what fits.
SMALLER = 1.5
#: Designs that use less than this share of their time are weighed only if there is no other.
LEAST_USE = 0.8
#: The control variate is used if it promises at most this share of the plain excess.
WORTHWHILE = 0.7
#: Until a round has measured it, it is taken to leave this share of the bias even with endless
#: gradients, and its replications to cost this many plain ones.
FIRST_RESIDUAL, FIRST_COST = 0.1, 2.2
#: With the control variate, solving gets this share at least: small samples miss rare events.
SOLVING_SHARE = 0.15
#: What sending a task is taken to cost, until a round has measured it.
FIRST_TASK_SECONDS = 0.004
#: A run uses no more threads than this share of its time can send tasks to.
SENDING_SHARE = 0.2
#: Gradients that take this many times as long in a run as alone are waiting for each other.
CROWDED = 1.25


class Forecaster:
    """Learns from pilots and rounds what replications cost and show, and designs the next run."""

    def __init__(self, executor: Executor, scheme: Scheme) -> None:
        self._executor, self._model, self.scheme = executor, executor.model, scheme
        is_linear = self._model.has_linear_cost
        self.plain = Pilot(executor, scheme, "pilot", is_linear=is_linear)
        self._tilted = Pilot(executor, scheme, "pilot", is_linear=False)
        self._gradients = Pilot(executor, scheme, "timing gradients", is_linear=True)
        self._observations: list[Observation] = []
        #: Those of the control variate, each at the size of a plain sample with the same bias.
        self._controlled: list[Observation] = []
        #: The share of the bias that no control sample would remove, times the root of n. It is
        #: None until a round has measured it.
        self._residual: float | None = None
        self._may_control = self._model.why_no_gradients is None
        self._task_seconds: float | None = None
        self._straggling = 0.25
        #: If the threads slow each other, the time between one finished block and the next.
        self._serial_block = Timing(1, 0.0)
        #: The largest sample that was seen, and how many of its scenarios were distinct.
        self._distinct = 0, 0.0
        #: The merged solution of the largest samples so far.
        self.solution: SampleSolution | None = None

    @property
    def trend(self) -> Trend:
        return Trend.fitted_to(self._observations)

    def estimate(self, estimator: str) -> float | None:
        """Return the jackknife's estimate of the gap, after a round with this estimator."""
        plain = jackknife_estimate(self._observations)
        if not estimator.startswith(control_variate.NAME):
            return plain
        if (controlled := jackknife_estimate(self._controlled)) is not None:
            return controlled
        return None if plain is None else min(plain, self._controlled[-1].mean)

    def true_problem_seconds(self) -> float:
        """Forecast what all the scenarios cost together, if the samples so far can tell."""
        n, distinct = self._distinct
        seen = distinct / (self._model.support_size or math.inf)
        # A tree grows by a power of n, so a small share of n says little.
        least = 1 / 16 if len(self.plain.timings) > 1 and self._model.has_linear_size else 1 / 2
        return self.plain.seconds(n / seen) if seen >= least else math.inf

    # Learning

    def _observe(self, n: int, gaps: Floats, slacks: Floats, distinct: float) -> bool:
        """Take in some replications' gaps, and tell whether their slack has spoilt them."""
        self._observations.append(Observation.of(n, np.maximum(gaps - slacks, 0.0)))
        self._distinct = max(self._distinct, (n, distinct)) if distinct > 0 else self._distinct
        return bool(slacks.mean() > SPOILING_SLACK * gaps.mean())

    def learn(
        self,
        design: Design,
        run: Assessment,
        cost: RunCost | None,
        stopped: int,
        distinct: float,
        solution: SampleSolution | None,
    ) -> None:
        """Take in a finished run, in ``stopped`` of whose replications a solve was stopped."""
        values = {name: column[0] for name, column in run.values.items()}
        gaps = np.abs(values["candidate"] - values["full"])
        is_spoilt = self._observe(design.n, gaps, values["slack"], distinct) and stopped > 0
        self._keep(solution)
        if design.control_size:
            self._learn_residual(design, gaps, values["tilted_gap"])
        if cost:
            self._task_seconds, self._straggling = cost.task_seconds, cost.straggling
            self._learn_cost(design, cost._replace(seconds=cost.seconds * UNFINISHED**is_spoilt))

    def learn_overrun(self, design: Design, cost: RunCost) -> None:
        """Take in a run that was given up. The machine may have slowed down at every size."""
        (self._tilted if design.control_size else self.plain).slow_down(design.n, cost.seconds)

    def _learn_cost(self, design: Design, cost: RunCost) -> None:
        (self._tilted if design.control_size else self.plain).record(design.n, cost.seconds)
        if not cost.block_seconds:
            return
        alone = self._gradients.seconds(design.n) if self._gradients.timings else math.inf
        if cost.block_seconds > CROWDED * alone:
            self._serial_block = Timing(design.n, cost.block_seconds / design.threads)
        else:
            self._gradients.record(design.n, cost.block_seconds)

    def _keep(self, solution: SampleSolution | None) -> None:
        if solution and solution.x and not (self.solution and self.solution.n > solution.n):
            self.solution = solution

    def _learn_residual(self, design: Design, plain: Floats, tilted: Floats) -> None:
        """Infer the share of the bias that no control sample would remove."""
        if np.isnan(tilted).any():
            self._residual = math.sqrt(design.n) + 2 * (self._residual or 0.0)
            return
        share, blocks = design.control_share, design.control_size / design.n
        left = (1 - share) ** 2 + share**2 / blocks
        self._controlled.append(Observation.of(design.n / left, tilted))
        # The gap and the noise count as residual, which errs on the side of the plain procedure.
        most = tilted.mean() + tilted.std(ddof=1) / math.sqrt(design.r)
        ratio = most / plain.mean() if plain.mean() > 0 else 1.0
        self._residual = max(0.0, (ratio - left) / share**2) * math.sqrt(design.n)

    def time_samples(
        self, x: Floats | None, seed: int, seconds: float, least_r: int, share: float | None = None
    ) -> None:
        """Run the pilots that a plain run of so many seconds needs.

        Without a candidate ``x``, each takes the `solution` so far, and the largest may take about
        a ``share`` of the seconds, since its own solution will be the run's candidate.
        """

        def task_for(n: int) -> GapTask:
            gap = self._absolute_gap(self.trend.bias_at(n), n) if self.plain.timings else 0.0
            candidate = np.array(self.solution.x) if x is None and self.solution else x
            assert candidate is not None
            return GapTask(self._model, self.scheme, n, seed, candidate=candidate, absolute_gap=gap)

        def judge(n: int, rows: Floats) -> bool:
            if x is None:
                self._keep(SampleSolution.merging(self._model, rows[:, 3:], n))
            return self._observe(n, rows[:, 0], rows[:, 1], rows[0, 2])

        self.plain.grow(task_for, seconds, self._waves(least_r), judge, share)

    def _waves(self, r: int) -> float:
        return waves_of(r, self.plain.threads, self._straggling)

    def time_control_variate(
        self, x: Floats, seed: int, seconds: float, least_r: int, is_worth: Callable[[], bool]
    ) -> None:
        """Run the pilots of the control variate for a run of so many seconds.

        Its solves are timed only if, with the cost of its gradients known, it ``is_worth`` having.
        """
        # Where a solve costs only some evaluations, as by decomposition, it needs idle threads.
        model = self._model
        is_cheap = model.has_linear_cost or (model.is_two_stage and model.is_convex)
        has_chance = self._executor.threads > least_r or not is_cheap
        if not (self._may_control and has_chance and self.trend.bias > self.trend.gap / 4):
            return
        scheme, waves = self.scheme, self._waves(least_r)
        try:
            if not self._gradients.timings:
                self._executor.warm_up(WarmUpTask(model, scheme, LEAST_SIZE, 0, candidate=x))
            task = GradientTask(model, scheme, 0, seed, candidate=x)
            if not self.has_tried_control:
                self._gradients.grow(lambda n: replace(task, n=n), seconds / 8, waves)
            if is_worth():
                tilted = GapTask(model, scheme, 0, seed, candidate=x, is_tilted=True)
                self._tilted.grow(lambda n: replace(tilted, n=n), seconds / 4, waves)
        except NoRecourseError:
            raise
        except (InputError, SolveError):
            # The model has no usable gradients at this candidate.
            self._may_control = False

    # Designing

    def is_control_worthwhile(self, seconds: float, least_r: int, error_rate: float) -> bool:
        """Tell whether the control variate promises to pay in a run of so many seconds."""
        if not (self._may_control and self._gradients.timings and self.plain.timings):
            return False
        plain = self.plain_design(seconds, least_r, error_rate)
        controlled = self.controlled_design(seconds, least_r, error_rate)
        return bool(plain and controlled and controlled.excess < WORTHWHILE * plain.excess)

    @property
    def has_tried_control(self) -> bool:
        return self._residual is not None

    def smallest_design(self, seconds: float, least_r: int, error_rate: float) -> Design:
        """Return the smallest valid run. If it does not fit, its solves may have to stop."""
        n = np.array([float(self.plain.least_size)])
        taken = np.array([min(seconds, self._waves(least_r) * self.plain.seconds(n[0]))])
        return self._best_of(n, np.array([least_r]), taken, error_rate, seconds)

    def plain_design(self, seconds: float, least_r: int, error_rate: float) -> Design | None:
        """Return the best run of mrp that fits in so many seconds, if any does."""
        threads, overhead = self._width(self.plain, seconds, least_r)
        n, each = self.plain.sizes_within(
            (seconds - overhead) / waves_of(least_r, threads, self._straggling)
        )
        if not len(n):
            return None
        least = n[-1] / (2 if self.scheme.needs_power_of_two else SMALLER)
        n, each = (array[n >= max(least, min(LEAST_SIZE, n[-1]))] for array in (n, each))
        wait = self._straggling * (threads > 1)
        waves = np.floor((seconds - overhead) / each - wait + 1e-9)
        r = np.minimum(threads * waves, MOST_REPLICATIONS)
        taken = overhead + each * (np.ceil(r / threads) + wait)
        return replace(self._best_of(n, r, taken, error_rate, seconds), threads=threads)

    def controlled_design(self, seconds: float, least_r: int, error_rate: float) -> Design | None:
        """Return the best run of mrp-cv that fits in so many seconds, if any does."""
        evaluating, overhead = self._width(self._gradients, seconds, least_r)
        solving = min(evaluating, (self._tilted if self._tilted.timings else self.plain).threads)
        # Fewer replications leave each a larger control sample, as long as all threads have work.
        r = max(least_r, math.ceil(2 * evaluating / MOST_PARTS))
        r += -r % solving * (solving < r)
        if r * MOST_PARTS * len(self._model.names) > MOST_PART_NUMBERS:
            return None
        waves = waves_of(r, solving, self._straggling)
        # The replications are sent after the parts.
        left = seconds - overhead - self._sending_seconds(r, solving)
        factor = FIRST_COST
        for size, taken in self._tilted.timings[-1:]:
            factor = taken / self.plain.seconds(size)
        n, each = self.plain.sizes_within(left / waves / factor)
        block = np.array([self._gradients.seconds(size) for size in n.tolist()])
        size, serial = self._serial_block
        block = np.maximum(block, evaluating * serial * np.sqrt(np.maximum(n / size, 1.0)))
        solves = waves * factor * each
        blocks = np.floor((left - solves - block) / (block * (r / evaluating + 1 / MOST_PARTS)))
        if not (fits := (blocks >= 2) & (n >= LEAST_SIZE)).any():
            return None
        fits &= solves >= min(SOLVING_SHARE * seconds, solves[fits][-1])
        n, blocks = n[fits], blocks[fits]
        best = self._best_of(n, np.full(len(n), r), 0 * n + seconds, error_rate, seconds, blocks)
        return replace(best, threads=evaluating)

    def _width(self, pilot: Pilot, seconds: float, least_r: int) -> tuple[int, float]:
        """Return the threads that a run of this length can use, and what sending to them costs."""
        affordable = SENDING_SHARE * seconds / max(self._seconds_per_task, 1e-9)
        threads = int(min(pilot.threads, max(least_r, affordable)))
        return threads, self._sending_seconds(threads, threads)

    @property
    def _seconds_per_task(self) -> float:
        if self._task_seconds is None:
            return FIRST_TASK_SECONDS * (self._executor.threads > 1)
        return self._task_seconds

    def _sending_seconds(self, pieces: int, threads: int) -> float:
        return self._seconds_per_task * sending_tasks(pieces, threads)

    def _best_of(
        self,
        n: Floats,
        r: Floats,
        taken: Floats,
        error_rate: float,
        seconds: float,
        blocks: Floats | None = None,
    ) -> Design:
        """Choose among runs that take so long, with so many ``blocks`` if they are controlled.

        At the share s, a control variate leaves (1 - s)^2 + s^2 e of the bias, where e is the
        residual plus one over the blocks. That is least at s = 1 / (1 + e), where it is 1 - s.
        """
        from scipy.special import stdtrit

        residual = FIRST_RESIDUAL if self._residual is None else self._residual / np.sqrt(n)
        share = 0 * n if blocks is None else 1 / (1 + residual + 1 / blocks)
        trend, level = self.trend, confidence_level(error_rate, self.scheme, r)
        error = trend.noise_with(bias := trend.bias_at(n) * (1 - share)) / np.sqrt(r)
        excess = bias + np.maximum(stdtrit(r - 1, level), 1.0) * error
        if (is_full := taken >= LEAST_USE * seconds).any():
            excess = np.where(is_full, excess, np.inf)
        k, scenarios = int(np.argmin(excess)), r * list(map(self._model.effort, n))
        is_safer = (excess <= NEAR_TIE * excess[k]) & (scenarios >= MORE_SCENARIOS * scenarios[k])
        if is_safer.any():
            k = int(np.argmax(scenarios * is_safer))
        figures = float(level[k]), float(taken[k]), float(bias[k]), float(excess[k])
        design = Design(self.scheme.name, int(n[k]), int(r[k]), "mrp", *figures)
        design = replace(design, absolute_gap=self._absolute_gap(excess[k], design.n))
        if blocks is None:
            return design
        size, used = int(blocks[k] * n[k]), max(round(float(share[k]), 3), 0.001)
        return replace(
            design, estimator=control_variate.NAME, control_size=size, control_share=used
        )

    def _absolute_gap(self, excess: float, n: int) -> float:
        """Return the slack that a solve may leave, beside a bound with this excess."""
        is_dear = self._model.integer_names or self.plain.seconds(n) > DEAR_SECONDS
        is_useful = self._model.takes_absolute_gap and is_dear and excess > self._model.tolerance
        return float(f"{SLACK_SHARE * excess:.1g}") if is_useful else 0.0

    def pacer(self, design: Design, soft: float, *, gives_up: bool) -> RunPacer:
        """Return what paces a run of this design, whose solves must stop by the moment ``soft``."""
        solving = self._tilted if design.control_size else self.plain
        most = design.threads or self._executor.threads
        logs = Measurement(min(solving.threads, most)), Measurement(most)
        return RunPacer(self._executor, design, soft, *logs, gives_up)
