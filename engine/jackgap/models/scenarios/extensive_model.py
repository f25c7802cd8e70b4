"""`ExtensiveModel`: a user's two-stage program, from a builder of a sample's extensive form."""

import gc
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from jackgap.arrays import Floats, extreme_rows
from jackgap.errors import InputError
from jackgap.models.limits import current_limits
from jackgap.models.scenarios.adapters import check_against_tool, matrices_of, tool_of
from jackgap.models.scenarios.layout import Layout
from jackgap.models.scenarios.matrices import Matrices
from jackgap.models.scenarios.model import LOCK, PROBED, ScenarioModel
from jackgap.models.scenarios.separability import OWN_DATA, prove_mean
from jackgap.models.scenarios.table import ScenarioTable
from jackgap.models.two_stage.model import TwoStage

#: The most numbers in an extensive form that the builder is asked for. A larger sample is built in
#: parts, since a modelling tool takes far more memory than the matrices do.
PART_SIZE = 300_000
#: The same for linopy, which keeps arrays, and pays for each call and not for each number.
LINOPY_PART_SIZE = 5_000_000
#: From this size up, some of a sample's scenarios are built again in a small form, and compared.
LARGE_SAMPLE = 300


class ExtensiveModel(ScenarioModel):
    """A two-stage linear or integer program, written as one model with an index for the scenario.

    That model is the extensive form, or deterministic equivalent. You write it in Pyomo, PuLP,
    linopy, highspy or gurobipy, for whatever scenarios you are given, with equal weights. jackgap
    finds each scenario's block in its matrices, proves that the model is the mean over its
    scenarios, and solves it by HiGHS or by the L-shaped method. For a finite list of scenarios
    with probabilities, use `from_scenarios`.

    Parameters
    ----------
    sample : callable
        ``sample(rng, n)`` draws ``n`` independent scenarios from the `numpy.random.Generator`
        ``rng``. It returns an array with one scenario a row, or a tuple, a dictionary or a
        DataFrame of such.
    build : callable
        ``build(scenarios)`` gets a sample in that form, of any length from 1 up, and returns its
        extensive form. Each of the n scenarios has the weight 1 / n in the objective.
    decisions : str or sequence of str
        The names of the first-stage variables: all those without an index for the scenario. A
        name such as ``"x"`` or ``"x[*]"`` also stands for the family ``x[1]``, ``x[2]`` and so on.
    optimal_value : float, optional
        The true problem's optimal value. With `expected_value`, it gives a study the true gap.
    expected_value : callable, optional
        ``expected_value(x)`` returns the true expected objective of a first-stage decision, where
        ``x`` maps each variable's name to its value.
    from_uniform : callable, optional
        ``from_uniform(u)`` turns each row of uniform numbers in ``u`` into a scenario, in the form
        that `sample` returns. Antithetic, Latin hypercube and Sobol sampling need it.
    dimension : int, optional
        How many uniform numbers `from_uniform` takes for one scenario. Give both, or neither.
    observations : array_like, optional
        A fixed data set, with one scenario a row, for bagging and the bootstrap.

    Raises
    ------
    InputError
        As `ScenarioModel` does. When it is first used, it is also refused if the objective is not
        a mean with equal weights, if a constraint ties scenarios together, or if they share a
        variable that is not one of the decisions.

    See Also
    --------
    ScenarioModel : The same, from a builder of one scenario.
    certify : Bound a candidate's optimality gap.

    Examples
    --------
    Capacity costs 3, and each unit of demand beyond it costs 10.

    >>> import highspy
    >>> import jackgap
    >>> def build(demands):
    ...     model = highspy.Highs()
    ...     model.silent()
    ...     capacity = model.addVariable(obj=3, name="capacity")
    ...     for demand in demands:
    ...         short = model.addVariable(obj=10 / len(demands))
    ...         model.addConstr(capacity + short >= demand)
    ...     return model
    >>> model = jackgap.ExtensiveModel.from_scenarios(
    ...     [40, 70, 100], build, ["capacity"], probabilities=[0.5, 0.3, 0.2]
    ... )
    >>> round(jackgap.certify(model, candidate={"capacity": 40}).upper, 6)
    60.0
    """

    #: Set if the scenarios' blocks can be read straight from an extensive form.
    _layout: Layout | None = None
    #: The first scenario that was built alone, whose names the others take.
    _template: Matrices | None = None
    _part_size = PART_SIZE
    _assumptions: Sequence[str] = ()

    def _tool_model_of(self, row: Any) -> Any:
        return self._extensive_form(np.asarray(row)[None])

    def _extensive_form(self, rows: Floats) -> Any:
        # A function may well change its argument.
        rows = rows.copy()
        return self._build(self._packing.unpacked(rows) if self._packing else rows)

    def _read(self, model: Any) -> Matrices:
        alone = _read_in_order(model).with_names()
        self._template = self._template or alone
        self._part_size = LINOPY_PART_SIZE if tool_of(model) == "linopy" else PART_SIZE
        stems = tuple(name.partition("*")[0] for name in self._decisions)
        return _renamed_like(alone, self._template, stems)

    def _whole(self, rows: Floats) -> Matrices:
        """Build and read the extensive form of some scenarios."""
        current_limits().check()
        with LOCK, _without_collection():
            return _read_in_order(self._extensive_form(rows))

    def _named(self, whole: Matrices) -> Matrices:
        return self._with_all_decisions(whole.with_names(), is_alone=False)

    def _prove_mean(self, rows: Floats, alone: Sequence[Matrices]) -> None:
        _, first = np.unique(rows, axis=0, return_index=True)
        # Where only one scenario was seen, its copies must show any coupling.
        chosen = np.sort(first) if len(first) > 1 else np.arange(min(len(rows), 2))
        if len(chosen) < 2:
            return
        rows, alone = rows[chosen], [self._with_all_decisions(alone[k]) for k in chosen]
        # A fault is easiest to explain with two scenarios.
        with LOCK:
            pair = self._extensive_form(rows[:2])
            prove_mean(self._named(_read_in_order(pair)), alone[:2], self._matched)
            check_against_tool(pair)
        whole = self._named(self._whole(rows))
        colours = prove_mean(whole, alone, self._matched)
        self._layout = Layout.learnt(ScenarioTable(alone, self.names), whole, alone[0], colours)

    def _parts(self, rows: Floats) -> list[Floats]:
        size = self._template.size if self._template else 1
        return np.array_split(rows, min(len(rows), -(-len(rows) * size // self._part_size)))

    def _by_layout(self, rows: Floats, least_checked: int = LARGE_SAMPLE) -> Floats | None:
        """Return the numbers that vary in these scenarios, unless they depart from the layout."""
        values = []
        for part in self._parts(rows) if self._layout else ():
            assert self._layout
            if (read := self._layout.read(self._whole(part), len(part))) is None:
                return None
            if len(part) >= max(least_checked, PROBED + 1):
                self._compare_with_few(part, read)
            values.append(read)
        return np.concatenate(values) if values else None

    def _compare_with_few(self, rows: Floats, values: Floats) -> None:
        """Refuse numbers that change with the other scenarios, as where outliers are cut off."""
        assert self._layout
        ends = [extreme_rows(array, PROBED // 3) for array in (rows, values) if array.size]
        chosen = np.unique(np.concatenate([np.arange(PROBED // 3), *ends]))
        few, table = self._layout.read(self._whole(rows[chosen]), len(chosen)), self._layout.table
        if few is None:
            what = "the model's structure"
        elif (differs := ~np.isclose(few, values[chosen], 1e-9, 1e-12)).any():
            what = table.name_of(table.varying[differs.any(axis=0).argmax()])
        else:
            return
        raise InputError(
            f"{what} depends on more than one scenario: among {len(rows):,} of them it is not what "
            f"it is among {len(chosen)}. {OWN_DATA}"
        )

    def _check_large_sample(self, rows: Floats) -> None:
        part = self._parts(rows[:LARGE_SAMPLE])[0]
        # Without a layout or a cache, every sample is proven anyway.
        is_needed = len(part) > PROBED and (self._layout or self._build_cache)
        if is_needed and self._by_layout(part, least_checked=0) is None:
            list(self._each_proven(part))

    def _each_proven(self, rows: Floats, built: Sequence[Matrices] = ()) -> Any:
        """Yield each scenario's own matrices, once its extensive form has proved to be their mean.

        The first few may be ``built`` already.
        """
        done = 0
        for part in self._parts(rows):
            alone = list(built[done : done + len(part)])
            alone += map(self._matrices, part[len(alone) :])
            alone, done = list(map(self._with_all_decisions, alone)), done + len(part)
            if len(part) > 1:
                prove_mean(self._named(self._whole(part)), alone, self._matched)
            yield from alone

    def _two_stage_of(self, rows: Floats) -> tuple[TwoStage, Floats]:
        if self._build_cache:
            return super()._two_stage_of(rows)
        values = self._by_layout(rows)
        if values is not None and (scenarios := self._probe.scenarios_of(values)) is not None:
            return self._probe_model, scenarios
        return self._two_stage_from(self._each_proven(rows))

    def _listed_table(self, rows: Floats) -> tuple[ScenarioTable, list[str]]:
        _, probed, warnings = self._probe_scenarios(rows[:PROBED])
        self._prove_mean(rows[:PROBED], probed)
        if len(rows) <= PROBED:
            return ScenarioTable(map(self._with_all_decisions, probed), self.names), warnings
        if self._layout and (values := self._by_layout(rows, least_checked=0)) is not None:
            return self._layout.table.with_values(values), warnings
        return ScenarioTable(self._each_proven(rows, probed), self.names), warnings


@contextmanager
def _without_collection() -> Iterator[None]:
    """Pause the garbage collector, which would visit a growing model's objects again and again."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _read_in_order(model: Any) -> Matrices:
    """Read a model, with its variables in an order that follows the builder's loops."""
    read = matrices_of(model, names_later=True)
    if tool_of(model) != "pulp":
        return read
    # PuLP sorts its variables by name, which puts y_10 before y_2.
    keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(12), name) for name in read.columns]
    return read.in_order(np.argsort(keys, kind="stable"))


def _renamed_like(scenario: Matrices, template: Matrices, kept: tuple[str, ...]) -> Matrices:
    """Give a scenario the template's names where its own hold its label, as in short[dry].

    Names only tell which numbers of different scenarios correspond, so any would be right. But
    one that may be a decision's, since it begins with one of ``kept``, is neither given nor taken.
    """

    def renamed(names: Sequence[str], known: Sequence[str]) -> Sequence[str]:
        own, theirs = set(names), set(known)
        if len(names) != len(known) or own == theirs:
            return names
        spare = (name for name in known if name not in own and not name.startswith(kept))
        odd = (name for name in names if name not in theirs and not name.startswith(kept))
        new = dict(zip(odd, spare, strict=False))
        return [new.get(name, name) for name in names]

    columns = renamed(scenario.columns, template.columns)
    kinds = dict(zip(template.columns, template.integer, strict=True))
    if any(
        kinds.get(name, own) != own for name, own in zip(columns, scenario.integer, strict=True)
    ):
        return scenario
    return scenario._replace(columns=columns, rows=renamed(scenario.rows, template.rows))
