"""Find an SMPS problem's core, time and stoch files from its folder or from any one of them."""

from pathlib import Path

from jackgap.errors import InputError, counted
from jackgap.inputs.text import read_text

SUFFIXES = {
    "core": (".cor", ".core", ".mps"),
    "time": (".tim", ".time"),
    "stoch": (".sto", ".stoch", ".stoc"),
}


def _role(path: Path) -> str | None:
    """Tell by its suffix whether a file is a core, a time or a stoch file."""
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return next((role for role, suffixes in SUFFIXES.items() if suffix in suffixes), None)


def _is_other_stoch(path: Path) -> bool:
    """Whether the suffix is .st2, .st3 and so on, as further stoch files commonly have."""
    return path.suffix.lower()[:3] == ".st" and path.suffix[3:].isdigit()


def is_smps(path: Path) -> bool:
    if path.is_dir():
        return any(map(_role, path.iterdir()))
    return _role(path) is not None or _is_other_stoch(path) or _is_index(path)


def _is_index(path: Path) -> bool:
    return path.suffix.lower() == ".smps" and path.is_file()


def _read_index(path: Path) -> dict[str, Path]:
    """Read a .smps file that names the three files. Their suffixes count, or else their order."""
    lines = (line.strip() for line in read_text(path).split("\n"))
    named = [path.parent / line.replace("\\", "/") for line in lines if line[:1] not in "*#"]
    if len(named) != len(SUFFIXES):
        raise InputError(
            f"{path} has {counted(len(named), 'line')}. An index names a core, a time and a stoch "
            "file, a line each."
        )
    by_role = {_role(file) or role: file for role, file in zip(SUFFIXES, named, strict=True)}
    for file in (file for file in named if not file.is_file()):
        raise InputError(f"{path} names {file.name}, which is not in {file.parent}.")
    return by_role


def _stem(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).stem


def locate(path: Path, stoch: Path | None) -> dict[str, Path]:
    """Return the paths of the core, time and stoch files. ``stoch`` overrides the last."""
    folder = path if path.is_dir() else path.parent
    files = {} if path.is_dir() else {_role(path) or "stoch": path}
    files = _read_index(path) if _is_index(path) else files
    if stoch:
        is_beside = not stoch.exists() and (folder / stoch).exists()
        files["stoch"] = folder / stoch if is_beside else stoch
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    for role, suffixes in SUFFIXES.items():
        if role in files:
            continue
        matches = [entry for entry in entries if _role(entry) == role]
        stems = {_stem(file) for file in files.values()}
        # An .mps beside a .cor is usually the deterministic equivalent.
        matches = [entry for entry in matches if _stem(entry) in stems] or matches
        matches = [entry for entry in matches if entry.suffix.lower() != ".mps"] or matches
        if not matches:
            raise InputError(
                f"{folder} has no {role} file ({suffixes[0]}). An SMPS problem needs a core, a "
                "time and a stoch file in one folder."
            )
        if len(matches) > 1:
            fix = "--stoch FILE" if role == "stoch" else "its path in place of the folder"
            names = ", ".join(entry.name for entry in matches)
            raise InputError(f"{folder} has several {role} files: {names}. Pick one with {fix}.")
        files[role] = matches[0]
    return files
