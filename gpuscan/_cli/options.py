"""The flags that commands share, made from the fields of ``Job``.

A command names the ones that it takes, and gets a job in its first parameter::

    @takes(*READING, "dim", *RULE)
    def pixel(job: Job, at: Annotated[str, typer.Option()], as_json: Json = False): ...

That adds ``INPUT...``, ``--config`` and those flags to the command's own.
"""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from gpuscan._cli import parsers
from gpuscan._core.errors import InputError
from gpuscan._core.rule import Rule
from gpuscan._options.job import FLAGS, RIVALS, Job, flag_of, make_job
from gpuscan._options.reading import ReadOptions

Json = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace outputs that exist.")]

READING = ("var", *(row.name for row in fields(ReadOptions)))
LAYOUT = ("dim", "block", "by")
RULE = tuple(row.name for row in fields(Rule))
RULE_BUT_STEP = tuple(name for name in RULE if name != "step")

_PARSED: dict[str, tuple[Any, Callable[[str, Any], Any]]] = {
    "var": (list[str], lambda _, names: names),
    "sel": (list[str], parsers.pairs),
    "where": (list[str], parsers.kept_values),
    "missing": (list[str], parsers.numbers),
    "valid_range": (str, parsers.bounds),
    "dim": (list[str], parsers.names),
    "block": (list[str], parsers.sizes),
    "by": (str, parsers.window),
}
"""What is typed after the flags that take more than a word or a number, and its parser."""

_RIVAL = {key: other for pair in RIVALS for key, other in (pair, pair[::-1])}


def takes(
    *keys: str, metavar: str = "INPUT"
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the inputs, ``--config`` and these flags, gathered in its ``job``."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def run(inputs: list[str] | None, config: Path | None, **values: Any) -> None:
            typed = {key: values.pop(key) for key in keys} | {"inputs": inputs or None}
            command(read_job(typed, config), **values)

        own = list(inspect.signature(command, eval_str=True).parameters.values())[1:]
        inputs = typer.Argument(metavar=metavar, help="Files, globs, folders or URLs.")
        config = typer.Option(metavar="YAML", help="Options from a file; flags override it.")
        parameters = [
            _parameter("inputs", list[str], inputs),
            *map(_flag, keys),
            _parameter("config", Path, config),
            *(parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in own),
        ]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _parameter(name: str, kind: Any, info: Any) -> inspect.Parameter:
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, info]
    )


def _flag(key: str) -> inspect.Parameter:
    row, name = FLAGS[key], flag_of(key)
    kind = _PARSED[key][0] if key in _PARSED else (get_args(row.type) or [row.type])[0]
    help, metavar = row.metadata["help"], row.metadata["metavar"]
    if kind is bool:
        name += "" if key in _RIVAL else f"/--no-{name[2:]}"
    elif key in RULE:
        metavar = "N" if kind is int else "X"
        help += "" if row.default is None else f" Default: {row.default:g}."
    short = ["-o"] if key == "output" else []
    info = typer.Option(name, *short, metavar=metavar, help=help, show_default=False)
    return _parameter(key, kind, info)


def read_job(typed: dict[str, Any], config: Path | None) -> Job:
    """``typed`` has a key for each option that the command takes, with None if it is not given."""
    given = {key: value for key, value in typed.items() if value is not None}
    for key, (_, parse) in _PARSED.items():
        if key in given:
            given[key] = parse(flag_of(key), given[key])
    if config is None:
        return make_job(given)
    from gpuscan._options.config import load_config

    # A flag also overrides the key that contradicts it.
    wanted = {*typed, "cluster"} - {_RIVAL.get(key) for key in given}
    stored = {key: value for key, value in load_config(config).items() if key in wanted}
    # A dimension is pooled whole or in blocks, and a flag decides which.
    named = {*given.get("dim", ()), *given.get("block", ())}
    stored["dim"] = [dim for dim in stored.get("dim", ()) if dim not in named]
    stored["block"] = {d: n for d, n in stored.get("block", {}).items() if d not in named}
    if not (stored | given).get("inputs"):
        raise InputError(f"No input is given; name one, as with 'inputs: data.nc' in {config}.")
    return make_job(stored | given)
