"""The command line: a thin shell over the Python functions."""

import atexit
import gc
import json
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

import jackgap
from jackgap import parsers
from jackgap.errors import InputError, JackgapError
from jackgap.options import COMMANDS, HEADINGS, VENUE_OPTIONS, Option, flag_of, options_of
from jackgap.output.plain import printable

MODEL_HELP = (
    "MODEL is etf14, newsvendor or farmer; a table of prices or returns; an SMPS problem (its "
    "folder or any of its files); or file.py:function."
)
#: For each command: its summary, its argument, and more about that argument.
HELP = {
    "solve": ("Solve one sample problem, or the true problem.", "MODEL", MODEL_HELP),
    "assess": ("Bound how far a candidate is from optimal.", "MODEL", MODEL_HELP),
    "study": ("Measure the estimators' bias, MSE and coverage.", "MODEL", MODEL_HELP),
    "reproduce": ("Remake the paper's table and figures.", None, "Default --out: reproduction"),
    "report": (
        "Reduce stored values again, with no solving.",
        "SOURCE",
        "SOURCE is an --out folder, or a table of values from any solver.",
    ),
    "replay": (
        "Solve one replication again.",
        "SOURCE",
        "SOURCE is an --out folder, or a model with the options of the first command.",
    ),
    "scale": ("Measure strong and weak scaling.", "MODEL", MODEL_HELP),
}


class Command(click.Command):
    """Lists its options under the headings of their groups in `jackgap.options`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[Any]] = {}
        for parameter in self.get_params(ctx):
            if line := parameter.get_help_record(ctx):
                sections.setdefault(HEADINGS.get(str(parameter.name), "Output"), []).append(line)
        late = ("Portfolios", "Price and return tables", "Linear and integer programs")
        for heading in sorted(sections, key=lambda heading: heading in late):
            with formatter.section(heading):
                formatter.write_dl(sections[heading])


def _parameter(name: str, option: Option) -> click.Option:
    names = [flag_of(name), name]
    if option.parse is parsers.flag:
        return click.Option(names, is_flag=True, default=None, help=option.help)
    default = option.default[0] if isinstance(option.default, tuple) else option.default
    shown = "" if default is None else f"  [default: {default}]"
    return click.Option(names, metavar=option.metavar, help=option.help + shown)


def _command(name: str) -> Command:
    summary, argument, more = HELP[name]
    options = options_of(COMMANDS[name]).items()
    parameters: list[click.Parameter] = [
        *([click.Argument(["source"], metavar=argument, required=False)] if argument else []),
        *(_parameter(key, option) for key, option in options if option.on_command_line),
        click.Option(["--config"], metavar="FILE", help="Options from a TOML file; flags win."),
        click.Option(["--json", "as_json"], is_flag=True, help="Print one JSON object."),
    ]
    return Command(
        name,
        params=parameters,
        callback=lambda **given: _run(name, **given),
        help=f"{summary}\n\n{more}",
        short_help=summary,
    )


@contextmanager
def _stdout_kept_clean() -> Iterator[None]:
    """Send whatever a model, a solver or a worker prints to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def _run(name: str, *, config: str | None, as_json: bool, **flags: Any) -> None:
    from jackgap.interrupts import ended_by_signals

    options = {key: value for key, value in flags.items() if value is not None}

    def farewell() -> None:
        _say("Interrupted.")
        _say_how_to_resume(name, options, only_if_stored=False)

    with ended_by_signals(farewell):
        _show(_result(name, config, options), as_json, options.get("out"))


def _result(name: str, config: str | None, options: dict[str, Any]) -> Any:
    """The config file's options are added to ``options``."""
    try:
        if config:
            from jackgap.files.config import with_config

            options |= with_config(Path(config), name, options)
        if name == "reproduce":
            options.setdefault("out", "reproduction")
        source = [options.pop("source")] if "source" in options else []
        if HELP[name][1] and not source:
            raise InputError(f"`{name}` needs a {HELP[name][1]}. {HELP[name][2]}")
        with _stdout_kept_clean():
            if _wants_local_cluster(name, options):
                from jackgap_cluster.local import start_importing

                start_importing(["jackgap.replication", "jackgap.models.portfolio.build"])
            return getattr(jackgap, "load" if name == "report" else name)(*source, **options)
    except JackgapError as error:
        _say(f"Error: {error}")
        if not isinstance(error, InputError) and error.replication is None:
            _say_how_to_resume(name, options, only_if_stored=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _wants_local_cluster(name: str, options: dict[str, Any]) -> bool:
    is_local = not options.keys() & (set(VENUE_OPTIONS) - {"workers"})
    return (
        name in ("study", "reproduce", "scale") and is_local and str(options.get("workers")) != "0"
    )


def _say(text: str) -> None:
    click.echo("\n".join(map(printable, text.split("\n"))), err=True)


def _say_how_to_resume(name: str, options: dict[str, Any], *, only_if_stored: bool) -> None:
    if name not in ("assess", "study", "reproduce"):
        return
    if "out" in options:
        _say(
            f"The values so far are in {options['out']}. To resume, run the same command again:\n"
            f"  {shlex.join(['jackgap', *sys.argv[1:]])}"
        )
    elif not only_if_stored:
        _say("Nothing was stored. Add --out DIR to be able to resume.")


def _show(result: Any, as_json: bool, out: Any) -> None:
    if as_json:
        click.echo(json.dumps(result.to_dict(), indent=1, allow_nan=False))
        for note in result.notes:
            _say(note)
    else:
        from jackgap.output.pages import page_of
        from jackgap.output.text import render

        encoding = sys.stdout.encoding or "utf-8"
        text = render(page_of(result), with_warnings=False)
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
    for warning in result.warnings:
        _say(f"Warning: {warning}")
    if out:
        _say(f"Report: {Path(out) / 'report.html'}")


@click.group(
    commands=[_command(name) for name in HELP],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(jackgap.__version__, prog_name="jackgap")
def main() -> None:
    """How far from optimal is a solution to a stochastic program?

    Start with: jackgap assess etf14 --candidate MDY=0.2,BTK=0.66,GOX=0.14
    """
    # Imports make countless objects that never become garbage. Searching them, over and over and
    # once more at exit, costs a quarter of a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
