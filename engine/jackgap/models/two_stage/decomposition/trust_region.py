"""The trust-region iteration of the L-shaped method, for one SAA problem.

The master problem is confined to a box around the incumbent. The box moves and changes its size
until the lower bound meets the incumbent's value.
"""

import math

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.highs import Status
from jackgap.models.limits import current_limits
from jackgap.models.solver_progress import SolverProgress, is_wanted, report
from jackgap.models.two_stage.decomposition.master import MasterProblem, Proposal
from jackgap.models.two_stage.decomposition.matrices import is_wide
from jackgap.models.two_stage.decomposition.oracle import TOLERANCE, Oracle, TrialPoint
from jackgap.models.two_stage.decomposition.subproblems import UndecidedError
from jackgap.precision import BREACH, solver_error

#: The steps after which the method gives up. With large scenarios, whose extensive form is no way
#: out, it may take so many for each decision per scenario.
MAX_STEPS, STEPS_PER_DECISION = 500, 300
#: The radius past which the method gives up.
LARGEST_RADIUS = 1e15
#: A rough solve ends once what it could still gain is this share of what it has gained.
ROUGH_SHARE = 0.03
#: The most steps of a rough solve.
ROUGH_STEPS = 24
#: If a rough solve's radius grows by this factor, its problem is taken to be unbounded.
UNBOUNDED_GROWTH = 1e8
#: Feasibility cuts that leave no point even with this margin prove the problem infeasible.
INFEASIBLE_MARGIN = 1e-5
#: While most scenarios give new cuts, the master is solved to this share of its gain. That keeps
#: its points central, where the cuts are more trustworthy than at their vertices.
CENTRAL_SHARE = 0.05
#: A bound for all points is weaker than one for the box. So to prove a coarse gap, the box's is
#: first closed to this share of it.
LOCAL_SHARE = 0.8
#: After a point without recourse, so many steps go only halfway. Feasibility cuts from near the
#: boundary are the deeper ones: the in-out method of Ben-Ameur and Neto (2007).
CAUTIOUS_STEPS = 2
#: The most by which one solve may change the box's width in a decision, beside its radius.
RESHAPING = 100
#: A solve that is stopped takes its last bound from a box this many times as wide.
WIDER = 16


class TrustRegion:
    """A box around the incumbent ``centre``, which is first made feasible and then improved.

    Each method raises `UndecidedError` if it cannot reach its aim.
    """

    def __init__(
        self, oracle: Oracle, master: MasterProblem, start: TrialPoint, radius: float
    ) -> None:
        self._oracle, self._master, self._limits = oracle, master, current_limits()
        self.centre, self.radius, self._steps = start, radius, 0
        #: The number of the evaluation at the centre.
        self._since = oracle.cuts.evaluations + 1
        #: The gain that was predicted for the last step, if it made matters much worse.
        self._failed_prediction = math.inf
        self._max_separate = 2 * len(start.x) + 20
        #: How many of the next steps go only halfway.
        self._caution = 0
        self._first_widths = oracle.widths.copy()
        each = len(start.x) / np.count_nonzero(master.weights)
        self._max_steps = max(MAX_STEPS, STEPS_PER_DECISION * each * master.has_large_scenarios)
        self._vertex: Floats | None = None
        while self.value == math.inf:
            self._count_step()
            if (x := master.nearest(self.centre.x)) is None:
                is_infeasible = master.nearest(self.centre.x, INFEASIBLE_MARGIN) is None
                raise UndecidedError(Status.kInfeasible if is_infeasible else None)
            self.centre = oracle.new_point(x)
        self.centre = oracle.improved(self.centre, master.weights)

    @property
    def value(self) -> float:
        """The incumbent's objective value, which is minimised."""
        return self._oracle.value(self.centre, self._master.weights)

    @property
    def _tolerance(self) -> float:
        """The distance between the bounds within the box at which it is searched no further."""
        return max(self._rounding, LOCAL_SHARE * self._limits.gap)

    @property
    def _rounding(self) -> float:
        return float(solver_error(TOLERANCE, self.value))

    def solve_roughly(self) -> bool:
        """Come roughly near the optimum. Return False if there seems to be none."""
        first, most = self.value, UNBOUNDED_GROWTH * self.radius
        while self._steps < ROUGH_STEPS and self.radius < most and not self._limits.is_late:
            proposal = self._propose()
            rough = 0.0 if self._is_on_boundary(proposal) else ROUGH_SHARE * (first - self.value)
            if self.value - proposal.bound <= max(self._tolerance, rough):
                break
            self._take_step(proposal)
        return self.radius < most

    def solve(self) -> float:
        """Take steps until the cuts prove the incumbent close enough to optimal, or time is up.

        Returns the slack: how much better than the incumbent the optimum may be.
        """
        proven = -math.inf
        while True:
            if self._limits.is_late:
                proven = max(proven, self._bound_from_wider_box())
                if 0 < self.value - proven < math.inf:
                    self._limits.log.was_stopped = True
                    return self.value - proven
            proposal = self._propose()
            is_settled = self.value - proposal.bound <= self._tolerance
            if is_settled or is_wanted():
                bound, self._vertex = self._master.prove_bound(proposal, self._max_separate)
                proven, slack = max(proven, bound), self.value - bound
                low, high = map(self._master.in_written_units, (proven, self.value))
                report(SolverProgress(f"step {self._steps}", (low, high)))
                if is_settled and -BREACH * self._rounding <= slack <= self._rounding:
                    return 0.0
                if is_settled and 0 < slack <= self._limits.gap:
                    return slack
            if not is_settled:
                self._take_step(proposal)
                continue
            self._max_separate *= 1 if self._is_on_boundary(proposal) else 4
            self.radius *= 4

    def _bound_from_wider_box(self) -> float:
        """Return about the best bound that the cuts so far can prove."""
        accuracy = self._tolerance / 8, CENTRAL_SHARE
        proposal = self._master.propose(self.centre.x, WIDER * self.radius, 0, *accuracy)
        return self._master.prove_bound(proposal, self._max_separate)[0] if proposal else -math.inf

    def move_to_vertex(self) -> None:
        """Replace the interior-point solution with HiGHS's basic solution, if that is no worse."""
        if self._vertex is not None and self._master.is_feasible(self._vertex):
            vertex, most = self._oracle.new_point(self._vertex), self.value + 1e-4 * self._tolerance
            is_promising = self._master.value(vertex.x) <= most
            if is_promising and self._oracle.value(vertex, self._master.weights) <= most:
                self.centre = vertex

    def _count_step(self) -> None:
        self._steps += 1
        self._limits.check()
        if self._steps > self._max_steps or self.radius > LARGEST_RADIUS:
            raise UndecidedError

    def _propose(self) -> Proposal:
        """Solve the master problem within the box."""
        self._count_step()
        accuracy = self._tolerance / 8, CENTRAL_SHARE * self._oracle.new_cut_share
        proposal = self._master.propose(self.centre.x, self.radius, self._since, *accuracy)
        if proposal is None or not self._master.is_feasible(proposal.x):
            raise UndecidedError
        return proposal

    def _step_length(self, proposal: Proposal) -> float:
        return float(np.abs((proposal.x - self.centre.x) / self._oracle.widths).max())

    def _is_on_boundary(self, proposal: Proposal) -> bool:
        return self._step_length(proposal) > 0.9 * self.radius

    def _reshape(self, proposal: Proposal) -> None:
        """Widen the box in the decisions that a good step took far, and narrow it in the others.

        Of many decisions, most sit at a sharp kink while a few have far to go.
        """
        widths = self._oracle.widths
        shares = np.abs(proposal.x - self.centre.x) / (self.radius * widths)
        widths *= np.select([shares > 0.8, shares < 0.2], [2.0, 0.5], 1.0)
        widths.clip(self._first_widths / RESHAPING, self._first_widths * RESHAPING, out=widths)

    def _take_step(self, proposal: Proposal) -> None:
        """Evaluate a proposal, and move there if it is better.

        The ratio of the actual gain to the predicted one decides the next radius.
        """
        predicted = self.value - proposal.value
        # A failed step shrinks the box only if its cuts have done little to curb the next one.
        if predicted > self._failed_prediction / 2:
            self.radius = max(self._step_length(proposal), self.radius / 8) / 2
            self._failed_prediction = math.inf
            return
        is_on_boundary = self._is_on_boundary(proposal)
        share = 0.5 if self._caution else 1.0
        x = self.centre.x + share * (proposal.x - self.centre.x) if self._caution else proposal.x
        trial = self._oracle.improved(self._oracle.new_point(x), self._master.weights)
        ratio = (self.value - self._oracle.value(trial, self._master.weights)) / predicted / share
        self._caution = CAUTIOUS_STEPS if ratio == -math.inf else max(self._caution - 1, 0)
        self._failed_prediction = predicted if -math.inf < ratio < -0.5 else math.inf
        if ratio > 1e-4:
            if is_wide(len(x)):
                self._reshape(proposal)
            if is_on_boundary and ratio > 0.5:
                self.radius *= 4 if ratio > 0.8 else 2
            self.centre, self._since = trial, self._oracle.cuts.evaluations
