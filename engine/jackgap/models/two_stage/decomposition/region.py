"""One problem's search: a box around the best point, which moves until its bounds meet."""

import math

import numpy as np

from jackgap.arrays import Floats
from jackgap.models.highs import Status
from jackgap.models.solver_progress import SolverProgress, is_wanted, report
from jackgap.models.two_stage.decomposition.master import Master, Proposal
from jackgap.models.two_stage.decomposition.oracle import TOLERANCE, Oracle, Visit
from jackgap.models.two_stage.decomposition.pool import UndecidedError
from jackgap.precision import BREACH, solver_error

MAX_STEPS, LARGEST_RADIUS = 500, 1e15
#: A subsample is left once what it could still gain is this share of what it has gained, or after
#: this many steps. If the radius has then grown this much, it is taken to be unbounded.
ROUGHLY, ROUGH_STEPS, RUNAWAY = 0.03, 24, 1e8
#: Walls that leave no point even with this margin prove that the problem is infeasible.
HOPELESS = 1e-5
#: While most scenarios bring news, the master is solved to this share of its gain. That keeps its
#: points central, where the cuts are more trustworthy than at their vertices.
CENTRAL = 0.05


class TrustRegion:
    """It minimises. Each method raises `UndecidedError` if it cannot get there."""

    def __init__(self, oracle: Oracle, master: Master, start: Visit, radius: float) -> None:
        self._oracle, self._master = oracle, master
        self.centre, self.radius, self._steps = start, radius, 0
        #: The number of the visit to the centre.
        self._since = oracle.cuts.visits + 1
        #: What the last step promised, if it made matters much worse.
        self._refuted = math.inf
        self._most_apart = 2 * len(start.x) + 20
        self._vertex: Floats | None = None
        while self.value == math.inf:
            self._count_step()
            if (x := master.nearest(self.centre.x)) is None:
                is_hopeless = master.nearest(self.centre.x, HOPELESS) is None
                raise UndecidedError(Status.kInfeasible if is_hopeless else None)
            self.centre = oracle.unvisited(x)

    @property
    def value(self) -> float:
        return self._oracle.value(self.centre, self._master.weights)

    @property
    def _enough(self) -> float:
        return float(solver_error(TOLERANCE, self.value))

    def approach(self) -> bool:
        """Come roughly near the optimum. False if there seems to be none."""
        first, most = self.value, RUNAWAY * self.radius
        while self._steps < ROUGH_STEPS and self.radius < most:
            proposal = self._propose()
            rough = 0.0 if self._is_held(proposal) else ROUGHLY * (first - self.value)
            if self.value - proposal.bound <= max(self._enough, rough):
                break
            self._try(proposal)
        return self.radius < most

    def prove(self) -> None:
        """Go on until the cuts prove that the centre is optimal."""
        shown = -math.inf
        while True:
            proposal = self._propose()
            if is_wanted():
                shown = max(shown, self._master.prove(proposal, self._most_apart)[0])
                bounds = self._master.objective(shown), self._master.objective(self.value)
                report(SolverProgress(f"step {self._steps}", bounds))
            if self.value - proposal.bound > self._enough:
                self._try(proposal)
                continue
            bound, self._vertex = self._master.prove(proposal, self._most_apart)
            if -BREACH * self._enough <= self.value - bound <= self._enough:
                return
            self._most_apart *= 1 if self._is_held(proposal) else 4
            self.radius *= 4

    def move_to_vertex(self) -> None:
        """The proof's vertex has none of an interior point's dust. Take it if it is no worse."""
        if self._vertex is not None and self._master.admits(self._vertex):
            vertex, most = self._oracle.unvisited(self._vertex), self.value + 1e-4 * self._enough
            is_promising = self._master.value(vertex.x) <= most
            if is_promising and self._oracle.value(vertex, self._master.weights) <= most:
                self.centre = vertex

    def _count_step(self) -> None:
        self._steps += 1
        if self._steps > MAX_STEPS or self.radius > LARGEST_RADIUS:
            raise UndecidedError

    def _propose(self) -> Proposal:
        self._count_step()
        accuracy = self._enough / 8, CENTRAL * self._oracle.news
        proposal = self._master.propose(self.centre.x, self.radius, self._since, *accuracy)
        if proposal is None or not self._master.admits(proposal.x):
            raise UndecidedError
        return proposal

    def _length(self, proposal: Proposal) -> float:
        return float(np.abs(proposal.x - self.centre.x).max())

    def _is_held(self, proposal: Proposal) -> bool:
        return self._length(proposal) > 0.9 * self.radius

    def _try(self, proposal: Proposal) -> None:
        """The share of the promised gain that comes true decides the next radius."""
        promise = self.value - proposal.value
        # A refuted step shrinks the box only if its cuts have done little to curb the next one.
        if promise > self._refuted / 2:
            self.radius, self._refuted = max(self._length(proposal), self.radius / 8) / 2, math.inf
            return
        trial = self._oracle.unvisited(proposal.x)
        success = (self.value - self._oracle.value(trial, self._master.weights)) / promise
        self._refuted = promise if -math.inf < success < -0.5 else math.inf
        if success > 1e-4:
            if self._is_held(proposal) and success > 0.5:
                self.radius *= 4 if success > 0.8 else 2
            self.centre, self._since = trial, self._oracle.cuts.visits
