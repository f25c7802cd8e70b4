"""The command line: a thin shell over the Python functions."""

import atexit
import gc
import json
import os
import shlex
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

import jackgap
from jackgap.commands import parsers
from jackgap.commands.help import ABOUT, about_the_argument, write_help
from jackgap.commands.options import ALL_OPTIONS, COMMANDS, WORKER_OPTIONS, Option, options_of
from jackgap.errors import InputError, JackgapError, flag_of
from jackgap.output import as_text
from jackgap.output.plain import printable

#: What the workers of most jobs import.
FOR_WORKERS = (
    "jobs.summarising",
    "replication.transport",
    "inputs.markets.portfolio",
    "kernel.machine_code",
)


def _parameter(name: str, option: Option) -> click.Option:
    names = [flag_of(name), name]
    if option.parse is parsers.flag:
        return click.Option(names, is_flag=True, default=None)
    return click.Option(names, metavar=option.metavar, multiple=True)


class Command(click.Command):
    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_help(str(self.name), ctx.command_path, formatter)


def _command(name: str) -> Command:
    about, options = ABOUT[name], options_of(COMMANDS[name]).items()
    source = click.Argument(["source"], metavar=about.argument, nargs=-1)
    parameters: list[click.Parameter] = [
        *([source] if about.argument else []),
        *(_parameter(key, option) for key, option in options if option.on_command_line),
        click.Option(["--config"]),
        click.Option(["--json", "as_json"], is_flag=True),
    ]
    return Command(name, params=parameters, callback=partial(_run, name), short_help=about.summary)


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
    from jackgap.commands.interrupts import ended_by_signals

    words = flags.pop("source", ())
    options = {key: value for key, value in flags.items() if value not in (None, ())}
    for key, values in options.items():
        if isinstance(values, tuple) and not ALL_OPTIONS[key].repeats:
            options[key] = values[-1]
            if len(set(values)) > 1:
                _say(f"Warning: {flag_of(key)} is given several times. Only {values[-1]} counts.")
    if words:
        options["source"] = list(words) if len(words) > 1 else words[0]

    def farewell() -> None:
        _say("Interrupted.")
        _say_how_to_resume(name, options, only_if_stored=False)

    with ended_by_signals(farewell):
        _show(_result(name, config, options), as_json, options.get("out"))


def _result(name: str, config: str | None, options: dict[str, Any]) -> Any:
    """The config file's options are added to ``options``."""
    try:
        if config:
            from jackgap.commands.config import with_config

            options |= with_config(Path(config), name, options)
        if name == "reproduce":
            options.setdefault("out", "reproduction")
        source = [options.pop("source")] if "source" in options else []
        if (argument := ABOUT[name].argument) and not source:
            raise InputError(f"`{name}` needs a {argument}. {about_the_argument(name)}")
        if name == "report" and isinstance(source[0], list):
            raise InputError(f"`report` takes one SOURCE, and was given {len(source[0])}.")
        with _stdout_kept_clean():
            if _wants_local_cluster(name, options):
                from jackgap_cluster.local import start_importing

                start_importing([f"jackgap.{module}" for module in FOR_WORKERS])
            return getattr(jackgap, "load" if name == "report" else name)(*source, **options)
    except JackgapError as error:
        _say(f"Error: {error}")
        if not isinstance(error, InputError) and error.replication is None:
            _say_how_to_resume(name, options, only_if_stored=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _wants_local_cluster(name: str, options: dict[str, Any]) -> bool:
    is_local = not options.keys() & (set(WORKER_OPTIONS) - {"workers"})
    runs_much = name in ("study", "reproduce", "scale")
    return runs_much and is_local and str(options.get("workers")) != "0"


def _say(text: str) -> None:
    click.echo("\n".join(map(printable, text.split("\n"))), err=True)


def _say_how_to_resume(name: str, options: dict[str, Any], *, only_if_stored: bool) -> None:
    if name not in ("certify", "assess", "study", "reproduce"):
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
        encoding = sys.stdout.encoding or "utf-8"
        text = as_text(result, with_warnings=False)
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
    for warning in result.warnings:
        _say(f"Warning: {warning}")
    if out:
        _say(f"Report: {Path(out) / 'report.html'}")


@click.group(
    commands=[_command(name) for name in ABOUT],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(jackgap.__version__, prog_name="jackgap")
def main() -> None:
    """How far from optimal is a solution to a stochastic program?

    Start with: jackgap certify etf14 --candidate MDY=0.2,BTK=0.66,GOX=0.14
    """
    # Imports make countless objects that never become garbage. Searching them, over and over and
    # once more at exit, costs a quarter of a second.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
