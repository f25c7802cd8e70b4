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


ABOUT = {
    "certify": About(
        "How far from optimal is a candidate? Start here.", "newsvendor --candidate order=8"
    ),
    "solve": About("Solve one sample problem, or the true problem.", "farmer --exact"),
    "assess": About("Bound the gap, with settings of your own.", "newsvendor --candidate order=8"),
    "study": About("Measure the estimators' bias, MSE and coverage.", "etf14 --runs 50 --out kept"),
    "reproduce": About("Remake the paper's table and figures.", "--runs 200", None),
    "report": About("Reduce stored values again, with no solving.", "kept -q 0.8", "SOURCE"),
    "replay": About("Solve one replication again.", "kept --run 7 --replication 3", "SOURCE"),
    "scale": About("Measure strong and weak scaling.", "etf14 --workers 1,2"),
}
#: What an argument or an option means in one command, where that is not what it means in others.
MEANINGS = {
    ("report", "SOURCE"): "an --out folder, or a table of values from any solver",
    ("replay", "SOURCE"): "an --out folder, or a model with the options of the first command",
    ("study", "n"): "Scenarios in a sample; a list makes a sweep.  [default: 100]",
    ("study", "r"): "Replications in a run; a list makes a sweep.  [default: 40]",
    ("reproduce", "out"): "Folder for the values, figures and report.  [default: reproduction]",
    ("report", "estimators"): "From those below; default, as when the values were solved.",
    ("report", "out"): "Folder for the figures and report.",
    ("replay", "runs"): "As in the first command, if that was a study.",
    ("scale", "out"): "Folder for the figures and report.",
    ("scale", "workers"): "A list of numbers of workers; default 1, 2, 4 and so on.",
    ("scale", "per_task"): "A list of task sizes, in replications; default, from their cost.",
    ("scale", "runs"): "Runs in a timing; default, as many as take two seconds.",
}
MEANINGS |= {
    (command, name): "As in assess. It changes nothing here."
    for command in ("replay", "scale")
    for name in ("q", "beta")
}
#: Each is for one kind of model, so they come last.
LATE = (
    "Portfolios",
    "A portfolio's mandate",
    "Price and return tables",
    "Linear and integer programs",
)
SHARED = [
    ("--config FILE", "Options from a TOML file; flags win."),
    ("--json", "Print one JSON object."),
    ("-h, --help", "Show this message and exit."),
]


def about_the_argument(command: str) -> str:
    from jackgap.inputs.catalog import KINDS

    argument, (*first, last) = str(ABOUT[command].argument), [kind.help for kind in KINDS]
    return f"{argument} is {MEANINGS.get((command, argument), '; '.join([*first, f'or {last}']))}."


def _line(command: str, name: str, option: Option) -> tuple[str, str]:
    if option.parse is parsers.flag:
        return flag_of(name), option.help
    default = option.default[0] if isinstance(option.default, tuple) else option.default
    usual = option.help + ("" if default is None else f"  [default: {default}]")
    return f"{flag_of(name)} {option.metavar}", MEANINGS.get((command, name), usual)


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
            sections.setdefault(HEADINGS[option], []).append(_line(command, name, option))
    if "estimators" in options:
        for name, estimator in every_estimator().items():
            sections["Estimators"].append(
                (f"  {name}", str(estimator.compute.__doc__).split("\n")[0])
            )
    sections["Output"] = [*sections.pop("Output", []), *SHARED]
    for heading in sorted(sections, key=lambda heading: heading in LATE):
        with formatter.section(heading):
            formatter.write_dl(sections[heading])
