"""Turn a command's errors into one line and an exit status."""

import sys
from collections.abc import Sequence

import typer

from gpuscan._cli.app import make_app
from gpuscan._cli.console import note, plain_messages
from gpuscan._cli.process import own_the_process
from gpuscan._core.errors import InputError, RunError


def run_command(args: Sequence[str] | None) -> int:
    """Run a command and return its exit status."""
    if args is None:
        own_the_process()
    with plain_messages():
        try:
            app = make_app(sys.argv[1:] if args is None else args)
            return app(args, prog_name="gpuscan", standalone_mode=False) or 0
        except typer.TyperException as error:
            return _fail(_usage_sentence(error), 2)
        except InputError as error:
            return _fail(str(error), 2)
        except (RunError, OSError) as error:
            return _fail(str(error), 1)
        except MemoryError:
            return _fail("The machine ran out of memory; give a lower --memory or --workers.", 1)


def _fail(message: str, status: int) -> int:
    note("error: " + " ".join(line.strip() for line in message.splitlines()))
    return status


def _usage_sentence(error: typer.TyperException) -> str:
    command = getattr(getattr(error, "ctx", None), "command_path", "gpuscan")
    cause = error.format_message().rstrip(".")
    return f"{cause}{' See' if cause.endswith('?') else '; see'} '{command} --help'."
