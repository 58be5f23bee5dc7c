"""The `micscout` command. Each command's module imports what it needs only when it runs."""

import importlib
import logging
import os
import sys

import click

GROUPS = {
    "To see it work, with no microphone": ("demo", "simulate"),
    "If you have recordings": ("rank", "align", "mix", "separate"),
    "If you have microphones round a room or a home": ("ap", "node", "devices", "keys", "watch", "listen", "wake-gate"),
    "For research": ("evaluate", "emulate", "replay", "train", "select-features", "bench"),
}
"""The commands, under the headings that `--help` gives them."""
COMMANDS = tuple(name for names in GROUPS.values() for name in names)


def _load(name: str) -> click.Command:
    return importlib.import_module(f".{name.replace('-', '_')}", __package__).command


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _load(cmd_name) if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, COMMANDS))
        for heading, names in GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl([(name.ljust(width), _load(name).get_short_help_str(limit=200)) for name in names])


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True, "max_content_width": 100},
    epilog="`micscout COMMAND --help` explains a command and its options.",
)
@click.version_option(package_name="micscout", prog_name="micscout")
def cli() -> None:
    """Find the microphones that hear the talker best, in recordings or live."""


def main() -> None:
    from ..common.process_setup import log_to_stderr, one_blas_thread
    from ..common.stopping import unwinding_on_signals

    one_blas_thread()
    _set_up_streams()
    log_to_stderr()
    with unwinding_on_signals():
        sys.exit(_run())


def _set_up_streams() -> None:
    from ..common.audio_io.writable import named_stdout
    from ..common.process_setup import fill_standard_descriptors

    fill_standard_descriptors()
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:  # it was closed when Python started
            setattr(sys, name, os.fdopen(descriptor, "w" if descriptor else "r", errors="replace", closefd=False))
    if not sys.stdout.isatty() and sys.stdout is sys.__stdout__:
        sys.stdout = named_stdout()
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")


def _run() -> int:
    from ..common.errors import MicscoutError
    from ..common.extras import lacking

    try:
        result = cli.main(prog_name="micscout", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return 2
    except click.ClickException as error:
        logging.error("%s", " ".join(error.format_message().split()))
        return error.exit_code
    except MicscoutError as error:
        logging.error("%s", error)
        return 1
    except ModuleNotFoundError as error:
        if not error.name or "." in error.name:
            raise
        logging.error("%s", lacking(error.name))
        return 1
    except click.Abort:
        return 130
    except BrokenPipeError:
        return 1
    except OSError as error:
        logging.error("%s%s", error.strerror or error, f": {os.fsdecode(error.filename)}" if error.filename else "")
        return 1
    return result if isinstance(result, int) else 0
