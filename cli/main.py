"""The `micscout` command. Each command's module imports what it needs only when it runs."""

import importlib
import logging
import os
import sys

import click

COMMANDS = (
    "demo", "rank", "align", "mix", "ap", "node", "watch", "listen", "wake-gate", "devices", "keys", "replay",
    "simulate", "emulate", "evaluate", "select-features", "train", "bench",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f".{cmd_name.replace('-', '_')}", __package__).command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="micscout", prog_name="micscout")
def cli() -> None:
    """Find the microphones that hear the talker best, without sending audio."""


def main() -> None:
    from ..common.process_setup import log_to_stderr, one_blas_thread

    one_blas_thread()
    log_to_stderr()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    sys.exit(_run())


def _run() -> int:
    from ..common.errors import MicscoutError

    try:
        result = cli.main(prog_name="micscout", standalone_mode=False)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        logging.error("%s", " ".join(error.format_message().split()))
        return error.exit_code
    except MicscoutError as error:
        logging.error("%s", error)
        return 1
    except click.Abort:
        return 130
    except OSError as error:
        logging.error("%s%s", error.strerror or error, f": {os.fsdecode(error.filename)}" if error.filename else "")
        return 1
    return result if isinstance(result, int) else 0
