"""The command line, a thin shell over the Python functions.

Its flags are built from `commands.options`. The result goes to standard output, and all else to
standard error.
"""

import atexit
import gc
import json
import os
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click

import jackgap
from jackgap.commands import parsers
from jackgap.commands.help import COMMAND_HELP, describe_argument, write_help
from jackgap.commands.options import ALL_OPTIONS, COMMANDS, WORKER_OPTIONS, Option, options_of
from jackgap.errors import InputError, JackgapError, flag_of
from jackgap.output.escaping import printable

#: The modules that the workers of most jobs need, which are imported before they are forked.
WORKER_MODULES = (
    "jackgap.jobs.run_summaries",
    "jackgap.replication.serialisation",
    "jackgap.inputs.markets.portfolio",
    "jackgap.kernel.machine_code",
)


def _click_option(name: str, option: Option) -> click.Option:
    """Declare an option's flag. Its values stay text, for `Settings` to parse."""
    names = [flag_of(name), name]
    if option.parser is parsers.flag:
        return click.Option(names, is_flag=True, default=None)
    return click.Option(names, metavar=option.metavar, multiple=True)


class _Command(click.Command):
    """A click command whose --help is written by `commands.help`."""

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        write_help(str(self.name), ctx.command_path, formatter)


def _build_command(name: str) -> _Command:
    """Build one command with its argument and its flags."""
    about, options = COMMAND_HELP[name], options_of(COMMANDS[name]).items()
    source = click.Argument(["source"], metavar=about.argument, nargs=-1)
    parameters: list[click.Parameter] = [
        *([source] if about.argument else []),
        *(_click_option(key, option) for key, option in options if option.on_command_line),
        click.Option(["--config"]),
        click.Option(["--json", "as_json"], is_flag=True),
    ]
    return _Command(name, params=parameters, callback=partial(_run, name), short_help=about.summary)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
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
    """Run a command with what click has parsed, and print its result."""
    from jackgap.commands.interrupts import ended_by_signals, interim_results

    words = flags.pop("source", ())
    options = {key: value for key, value in flags.items() if value not in (None, ())}
    for key, values in options.items():
        if isinstance(values, tuple) and not ALL_OPTIONS[key].repeats:
            options[key] = values[-1]
            if len(set(values)) > 1:
                _print_message(
                    f"Warning: {flag_of(key)} is given several times. Only {values[-1]} counts."
                )
    if words:
        options["source"] = list(words) if len(words) > 1 else words[0]

    interim: list[Callable[[], jackgap.Result]] = []
    interim_results.set(interim)
    stdout = os.dup(1)

    def tell_user() -> None:
        _print_message("Interrupted.")
        if interim:
            # The command may be stuck inside `_stdout_to_stderr`.
            os.dup2(stdout, 1)
            _print_result(interim[-1](), as_json, None)
        _explain_resuming(name, options, only_if_stored=False)

    with ended_by_signals(tell_user):
        result = _call_function(name, config, options)
        interim.clear()
        _print_result(result, as_json, options.get("out"))
    os.close(stdout)


def _call_function(name: str, config: str | None, options: dict[str, Any]) -> "jackgap.Result":
    """Call a command's Python function. On an error, print its message and exit.

    The config file's options are added to ``options`` in place.
    """
    try:
        if config:
            from jackgap.commands.config import with_config

            options |= with_config(Path(config), name, options)
        if name == "reproduce":
            options.setdefault("out", "reproduction")
        source = [options.pop("source")] if "source" in options else []
        if (argument := COMMAND_HELP[name].argument) and not source:
            raise InputError(f"`{name}` needs a {argument}. {describe_argument(name)}")
        if name == "report" and isinstance(source[0], list):
            raise InputError(f"`report` takes one SOURCE, and was given {len(source[0])}.")
        with _stdout_to_stderr():
            if _wants_local_cluster(name, options):
                from jackgap_cluster.local import start_importing

                start_importing(WORKER_MODULES)
            return getattr(jackgap, "load" if name == "report" else name)(*source, **options)
    except JackgapError as error:
        _print_message(f"Error: {error}")
        if not isinstance(error, InputError) and error.replication is None:
            _explain_resuming(name, options, only_if_stored=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _wants_local_cluster(name: str, options: dict[str, Any]) -> bool:
    """Whether the command is sure to start local workers, so that their imports can begin now."""
    is_local = not options.keys() & (set(WORKER_OPTIONS) - {"workers"})
    is_long = name in ("study", "reproduce", "scale")
    return is_long and is_local and str(options.get("workers")) != "0"


def _print_message(text: str) -> None:
    """Print to standard error, with any control characters escaped."""
    click.echo("\n".join(map(printable, text.split("\n"))), err=True)


def _explain_resuming(name: str, options: dict[str, Any], *, only_if_stored: bool) -> None:
    """Tell the user how to resume a command that was interrupted or has failed."""
    if name not in ("certify", "assess", "study", "reproduce"):
        return
    if "out" in options:
        _print_message(
            f"The values so far are in {options['out']}. To resume, run the same command again:\n"
            f"  {shlex.join(['jackgap', *sys.argv[1:]])}"
        )
    elif not only_if_stored:
        _print_message("Nothing was stored. Add --out DIR to be able to resume.")


def _print_result(result: "jackgap.Result", as_json: bool, out: Any) -> None:
    """Print a result as text or JSON, and its warnings on standard error."""
    from jackgap.output.display import as_text

    if as_json:
        click.echo(json.dumps(result.to_dict(), indent=1, allow_nan=False))
        for note in result.notes:
            _print_message(note)
    else:
        encoding = sys.stdout.encoding or "utf-8"
        text = as_text(result, with_warnings=False)
        click.echo(text.encode(encoding, "backslashreplace").decode(encoding))
    for warning in result.warnings:
        _print_message(f"Warning: {warning}")
    if out:
        _print_message(f"Report: {Path(out) / 'report.html'}")


@click.group(
    commands=[_build_command(name) for name in COMMAND_HELP],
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
