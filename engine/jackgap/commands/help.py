"""The --help of each command: its argument, an example, and the options that apply to it."""

from typing import NamedTuple

import click

from jackgap.commands import parsers
from jackgap.commands.options import COMMANDS, HEADINGS, Option, options_of
from jackgap.errors import flag_of


class About(NamedTuple):
    summary: str
    example: str
    argument: str | None = "MODEL"
    #: What the argument is, unless it is a model.
    meaning: str = ""


ABOUT = {
    "solve": About("Solve one sample problem, or the true problem.", "farmer --exact"),
    "assess": About(
        "Bound how far a candidate is from optimal.", "etf14 --candidate BTK=0.5,GOX=0.5"
    ),
    "study": About(
        "Measure the estimators' bias, MSE and coverage.",
        "newsvendor --candidate order=8 --runs 200 --out results",
    ),
    "reproduce": About("Remake the paper's table and figures.", "--runs 200", None),
    "report": About(
        "Reduce stored values again, with no solving.",
        "results --confidence 0.99",
        "SOURCE",
        "an --out folder, or a table of values from any solver",
    ),
    "replay": About(
        "Solve one replication again.",
        "results --run 7 --replication 3",
        "SOURCE",
        "an --out folder, or a model with the options of the first command",
    ),
    "scale": About("Measure strong and weak scaling.", "etf14 --workers 1,2"),
}
#: Each is for one kind of model, so they come last.
LATE = ("Portfolios", "Price and return tables", "Linear and integer programs")
SHARED = [
    ("--config FILE", "Options from a TOML file; flags win."),
    ("--json", "Print one JSON object."),
    ("-h, --help", "Show this message and exit."),
]


def about_the_argument(command: str) -> str:
    from jackgap.inputs.catalog import KINDS

    about, (*first, last) = ABOUT[command], [kind.help for kind in KINDS]
    return f"{about.argument} is {about.meaning or '; '.join([*first, f'or {last}'])}."


def _line(command: str, name: str, option: Option) -> tuple[str, str]:
    if option.parse is parsers.flag:
        return flag_of(name), option.help
    default = option.default[0] if isinstance(option.default, tuple) else option.default
    usual = option.help + ("" if default is None else f"  [default: {default}]")
    return f"{flag_of(name)} {option.metavar}", option.help_in.get(command, usual)


def write_help(command: str, path: str, formatter: click.HelpFormatter) -> None:
    from jackgap.procedures.registry import every_estimator

    about, options = ABOUT[command], options_of(COMMANDS[command])
    formatter.write_usage(path, f"{about.argument or ''} [OPTIONS]".lstrip())
    with formatter.indentation():
        for text in [about.summary, *([about_the_argument(command)] if about.argument else [])]:
            formatter.write_paragraph()
            formatter.write_text(text)
    formatter.write(f"\nExample:\n  jackgap {command} {about.example}\n")
    sections: dict[str, list[tuple[str, str]]] = {}
    for name, option in options.items():
        if option.on_command_line:
            sections.setdefault(HEADINGS[name], []).append(_line(command, name, option))
    if "estimators" in options:
        sections["Estimators"] += [(f"  {name}", e.help) for name, e in every_estimator().items()]
    sections["Output"] = [*sections.pop("Output", []), *SHARED]
    for heading in sorted(sections, key=lambda heading: heading in LATE):
        with formatter.section(heading):
            formatter.write_dl(sections[heading])
