"""The migration of a job's record from store format 1, which release 1.0 wrote."""

from typing import Any


def upgrade_record(stored: dict[str, Any]) -> dict[str, Any]:
    """Return a stored record in today's layout.

    Format 1 had one writer, and every step's fields in the plan itself. Its solvers never started
    from the candidate. Format 2 lacks only fields whose defaults are right for it.
    """
    if "steps" in stored["plan"]:
        return stored
    plan = dict(stored["plan"])
    steps = {
        "splits": {"splits": plan.pop("splits")},
        "spreads": {"spreads": plan.pop("spreads")},
        "resampling": {name: plan.pop(name) for name in ("resamples", "bagging_size", "bootstrap")},
        "stopping": {"version": 1} | rule if (rule := plan.pop("stopping")) else {},
    }
    plan["steps"] = {label: fields for label, fields in steps.items() if any(fields.values())}
    return stored | {"plan": plan | {"starts": False}, "writers": [stored["versions"]]}
