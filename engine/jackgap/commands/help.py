"""The --help of each command: its argument, an example, and its options by topic."""

import re
from typing import NamedTuple

import click

from jackgap.commands import parsers
from jackgap.commands.options import Option, Topic, documented_options
from jackgap.errors import flag_of


class CommandHelp(NamedTuple):
    """What --help says of a command, above its options."""

    summary: str
    #: The arguments of a typical call.
    example: str
    #: The name of the positional argument, if there is one.
    argument: str | None = "MODEL"
    #: What that argument is, unless it is a model.
    meaning: str | None = None


COMMAND_HELP = {
    "certify": CommandHelp(
        "How far from optimal is a candidate? Start here.", "newsvendor --candidate order=8"
    ),
    "solve": CommandHelp("Solve one sample problem, or the true problem.", "farmer --exact"),
    "assess": CommandHelp(
        "Bound the gap, with settings of your own.", "newsvendor --candidate order=8"
    ),
    "study": CommandHelp(
        "Measure the estimators' bias, MSE and coverage.", "etf14 --runs 50 --out kept"
    ),
    "reproduce": CommandHelp("Remake the paper's table and figures.", "--runs 200", None),
    "report": CommandHelp(
        "Reduce stored values again, with no solving.",
        "kept -q 0.8",
        "SOURCE",
        "an --out folder, or a table of values from any solver",
    ),
    "replay": CommandHelp(
        "Solve one replication again.",
        "kept --run 7 --replication 3",
        "SOURCE",
        "an --out folder, or a model with the options of the first command",
    ),
    "scale": CommandHelp("Measure strong and weak scaling.", "etf14 --workers 1,2"),
}
#: The flags that every command has, and no Python function.
COMMAND_LINE_FLAGS = [
    ("--config FILE", "Read options from this TOML file. A flag overrides the file."),
    ("--json", "Print the result as one JSON object."),
    ("-h, --help", "Show this message and exit."),
]


def describe_argument(command: str) -> str:
    """Return a sentence that says what a command's positional argument may be."""
    from jackgap.inputs.catalog import KINDS

    about, (*first, last) = COMMAND_HELP[command], [kind.help for kind in KINDS if kind.help]
    return f"{about.argument} is {about.meaning or '; '.join([*first, f'or {last}'])}."


def _entry(name: str, option: Option) -> tuple[str, str]:
    """Return an option's flag, and its description with its choices and default."""
    text = re.sub(r"`(\w+)`", lambda match: flag_of(match[1]), option.description)
    if option.parser is parsers.flag:
        return flag_of(name), text
    text += f" Choose from {', '.join(option.choices)}." if option.choices else ""
    text += "" if option.default is None else f"  [default: {option.default}]"
    return f"{flag_of(name)} {'NAME' if option.choices else option.metavar}", text


def write_help(command: str, path: str, formatter: click.HelpFormatter) -> None:
    """Write the --help of a command, which was called as ``path``."""
    from jackgap.commands.signatures import estimator_summaries

    about = COMMAND_HELP[command]
    formatter.write_usage(path, f"{about.argument or ''} [OPTIONS]".lstrip())
    with formatter.indentation():
        for text in [about.summary, *([describe_argument(command)] if about.argument else [])]:
            formatter.write_paragraph()
            formatter.write_text(text)
    formatter.write(f"\nExample:\n  jackgap {command} {about.example}\n")
    sections: dict[Topic, list[tuple[str, str]]] = {topic: [] for topic in Topic}
    for name, option in documented_options(command).items():
        if option.on_command_line:
            sections[option.topic].append(_entry(name, option))
        if name == "estimators":
            sections[option.topic] += [(f"  {k}", v) for k, v in estimator_summaries().items()]
    sections[Topic.OUTPUT] += COMMAND_LINE_FLAGS
    for topic, entries in sections.items():
        if entries:
            with formatter.section(topic.value):
                formatter.write_dl(entries)
