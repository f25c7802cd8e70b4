"""Recognise the kinds of file that we do not read, so that none is taken for a table of prices."""

from pathlib import Path
from typing import Any, NoReturn

from jackgap.errors import InputError
from jackgap.inputs.choices import InputKind, ModelChoices

PORT = "Write the model in Pyomo, PuLP, linopy, highspy or gurobipy, or export it as SMPS."
WRAP = "Give the function that builds it to jackgap.ExtensiveModel, or export it as SMPS."
#: What the files with some suffixes are, and what to do with them.
FORMATS = {
    ".lp .rlp .nl .mof.json .osil .sav": f"a model with no scenarios of its own. {WRAP}",
    ".mod .run .ampl": f"an AMPL, MathProg or OPL model. {PORT}",
    ".gms .gdx": f"a GAMS file. {PORT}",
    ".jl .r .m .mos .zpl .mzn .lg4 .lng .ams .aimms": f"source code in another language. {PORT}",
    ".sof.json .problem.json .lattice.json": "a multistage problem in JSON. Export it as SMPS.",
    ".nc .nc4 .h5 .hdf5": (
        "a NetCDF or HDF5 file, but no .nc file of PyPSA's. Save a network with its "
        "`export_to_netcdf`, and prices as CSV or Parquet."
    ),
    ".ipynb": "a notebook. Call jackgap from within it, or put the model in a .py file.",
    ".py": "Python code. Name it as file.py:function.",
    ".yaml .yml .toml .pkl .pickle .mat .rds .npy .npz": (
        "neither a model nor a table. Save prices as CSV, Excel or Parquet."
    ),
}
#: The files of other languages may as well be the scripts that fetched a folder's prices.
MODELS_IN_FOLDERS = (".lp", ".nl", ".mod", ".gms", ".sof.json", ".problem.json")
#: The words with which the statements of an AMPL or Pyomo data file begin.
DATA_STATEMENTS = (b"param ", b"param:", b"set ", b"data;")


def _format_of(file: Path) -> str | None:
    name = file.name.lower().removesuffix(".gz").removesuffix(".zip")
    for suffixes, what in FORMATS.items():
        if name.endswith(tuple(suffixes.split())):
            return what
    if name == "buses.csv" and file.with_name("network.csv").exists():
        return "a table of a PyPSA network. Save that with its `export_to_netcdf`."
    if name.endswith(".dat"):
        with file.open("rb") as stream:
            lines = [line.strip() for line in stream.read(4096).splitlines()]
        if next((k for k in lines if k and not k.startswith(b"#")), b"").startswith(
            DATA_STATEMENTS
        ):
            return "the data of an AMPL or Pyomo model. A PySP folder has a ScenarioStructure.dat."
    return None


def _foreign_file(source: Any) -> Path | None:
    """Return the file, or one in the folder, that is of a kind that we do not read."""
    if not (isinstance(source, Path) and source.exists()):
        return None
    files = [source]
    if source.is_dir():
        suffixes = (*MODELS_IN_FOLDERS, ".dat", "buses.csv")
        files = sorted(f for f in source.iterdir() if f.name.lower().endswith(suffixes))
    try:
        return next((file for file in files if file.is_file() and _format_of(file)), None)
    except OSError:
        # The reader of tables says why a file cannot be opened.
        return None


def _refuse(source: Path, choices: ModelChoices) -> NoReturn:
    file = _foreign_file(source) or source
    instead = " If the folder also holds prices, name their files." * (file != source)
    raise InputError(f"jackgap does not read {file}, which is {_format_of(file)}{instead}")


KIND = InputKind("", accepts=lambda source: bool(_foreign_file(source)), build=_refuse)
