"""What a stranger reads first."""

import re

import click
import pytest
from click.testing import CliRunner

from micscout.cli.main import COMMANDS, GROUPS, cli


def test_the_commands_are_grouped_by_reader_and_each_has_one_whole_line():
    text = CliRunner().invoke(cli, ["--help"], terminal_width=78).output
    sections = dict(re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE))
    for heading, names in GROUPS.items():
        lines = sections[heading].splitlines()
        assert [line.split()[0] for line in lines] == list(names)
        assert all(re.search(r"\w\.$", line) for line in lines)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_explained_and_every_example_is_real(name):
    command = cli.get_command(click.Context(cli), name)
    options = [param for param in command.params if isinstance(param, click.Option)]
    assert [option.name for option in options if not option.help] == []
    example = command.help.partition("Example:")[2].split()
    assert example[:2] in ([], ["micscout", name])
    assert {word for word in example if word.startswith("--")} <= {flag for option in options for flag in option.opts}
