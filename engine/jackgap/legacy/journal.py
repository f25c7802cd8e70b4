"""Upgrade the journal of a `certify` that planned each run from a pilot of its own."""

from collections.abc import Callable
from typing import Any

#: With a tolerance, the shares of the time at which the early looks ended, and their error rate.
EARLY_ENDS, EARLY_ERROR = (1 / 64, 1 / 16, 1 / 4), 1 / 8
#: An early look with fewer scenarios was planned, but not run.
LEAST_EARLY_SCENARIOS = 4000


def upgraded_steps(
    steps: dict[str, Any], inputs: dict[str, Any], last_end: float, early_seed: Callable[[int], int]
) -> dict[str, Any]:
    """Return the steps as today's rounds would have recorded them.

    Only the latest look that was solved or planned is kept as a round, and no deadline stops its
    run. ``early_seed`` gives the seed of an early look from its number.
    """
    ends, alpha = (*EARLY_ENDS * bool(inputs["tolerance"]), last_end), 1 - inputs["confidence"]

    def found(number: int, name: str) -> Any:
        return steps.get(f"look {number}: {name}", {}).get("found")

    def has_run(number: int) -> bool:
        design = (found(number, "plan") or {}).get("design") or {}
        is_last = number == len(ends)
        return bool(design) and (is_last or design["n"] * design["r"] >= LEAST_EARLY_SCENARIOS)

    looks = [k for k in range(1, len(ends) + 1) if found(k, "exact") or has_run(k)]
    upgraded = {key: step for key, step in steps.items() if not key.startswith("look ")}
    if not looks:
        return upgraded
    number, spent = looks[-1], EARLY_ERROR * alpha

    def put(look: int, name: str, content: Any, at: str | None = None) -> None:
        seconds = steps.get(f"look {number}: {at or name}", {}).get("seconds", 0.0)
        upgraded[f"look {look}: {name}"] = {"found": content, "seconds": seconds * (look == number)}

    for earlier in range(number):
        put(earlier, "plan", {"end": 0, "kind": "none", "error_rate": spent * (earlier in looks)})
    solution = (old := found(number, "solution")) and [old["x"], old["n"], old["samples"]]
    plan = {"end": ends[number - 1], "found": None if inputs["candidate"] else solution}
    if exact := found(number, "exact"):
        put(number, "plan", plan | {"kind": "exact"})
        put(number, "exact", exact | {"origin": solution if exact["is_sampled"] else None})
        return upgraded
    is_last = number == len(ends)
    plan |= {"kind": "run", "seed": inputs["seed"] if is_last else early_seed(number)}
    plan |= {"error_rate": alpha - spent * (len(looks) - 1) if is_last else spent}
    put(number, "plan", plan | found(number, "plan"))
    if f"look {number}: run" in steps:
        put(number, "run", {})
    if inputs["candidate"] and solution:
        # A challenger that was infeasible, or was the candidate itself, was not tested.
        untested = {"limit": 0.0} if solution[0] else {"limit": None, "is_feasible": False}
        put(number, "test", [solution, found(number, "test") or untested], "run")
    if is_last or "seconds" in steps:
        put(number + 1, "plan", None)
    return upgraded
