"""Read a job's wall time as its batch system does. They disagree on '30', on '1:30' and on more."""

import re

from jackgap_cluster.errors import SettingsError

DAY, HOUR, MINUTE = 86_400, 3600, 60
CLOCK = {"N:N:N": (HOUR, MINUTE, 1), "N:N": (MINUTE, 1)}
#: For each system, the seconds that each number of each of its forms is worth.
FORMS: dict[str, dict[str, tuple[int, ...]]] = {
    "slurm": CLOCK
    | {"N": (MINUTE,), "N-N": (DAY, HOUR), "N-N:N": (DAY, HOUR, MINUTE)}
    | {"N-N:N:N": (DAY, HOUR, MINUTE, 1)},
    "pbs": CLOCK | {"N": (1,), "N:N:N:N": (DAY, HOUR, MINUTE, 1)},
    "sge": CLOCK | {"N": (1,)},
    "lsf": {"N:N": (HOUR, MINUTE), "N": (MINUTE,)},
}
NO_LIMIT = {"slurm": ("UNLIMITED", "INFINITE", "-1"), "sge": ("INFINITY",)}


def example(kind: str) -> str:
    """Return two hours, as this kind of batch system writes them."""
    return "02:00" if kind == "lsf" else "02:00:00"


def wall_seconds(walltime: str, kind: str) -> int | None:
    """Convert a wall time to seconds. None means unlimited, as a time of 0 does too."""
    text = walltime.strip().upper()
    if text in NO_LIMIT.get(kind, ()):
        return None
    if kind == "sge" and re.fullmatch(r"\d*:\d*:\d*", text):
        text = ":".join(field or "0" for field in text.split(":"))
    # PBS takes a fraction of a second, and LSF the host by which it scales the time.
    text = re.sub({"pbs": r"\.\d+$", "lsf": r"/\S+$"}.get(kind, "^$"), "", text)
    units = "N" not in text and FORMS[kind].get(re.sub(r"[0-9]+", "N", text))
    if not units:
        raise SettingsError(
            f"[cluster] walltime is {walltime!r}, which {kind} does not take. Write it like "
            f"{example(kind)!r}."
        )
    return (
        sum(int(n) * unit for n, unit in zip(re.findall(r"\d+", text), units, strict=True)) or None
    )
