"""Reading the manual's pages as their reader does: the blocks of code, the commands, and the output that is shown."""

import re
import shlex
from itertools import groupby

import click

from builders import ROOT
from micscout.cli.main import cli

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


def sections(text):
    """The text under each heading of the second level."""
    return dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", text, re.DOTALL | re.MULTILINE))


def fenced(text):
    """The language and the text of each block of code."""
    return re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL)


def blocks(text, language):
    return [block for own, block in fenced(text) if own == language]


def lines_of(block):
    return [words for line in block.replace("\\\n", "").splitlines() if (words := shlex.split(line, comments=True))]


def commands(text):
    return [words for block in blocks(text, "sh") for words in lines_of(block)]


def micscout_calls(lines):
    """The arguments of each call of micscout, also where it has a path or stands in a pipe."""
    for words in lines:
        for _, part in groupby(words, lambda word: word in ("|", "&&")):
            program, *arguments = part
            if program.rpartition("/")[2] == "micscout":
                yield arguments


def params_of(name):
    return cli.get_command(click.Context(cli), name).params


def options_of(name):
    options = (param for param in params_of(name) if isinstance(param, click.Option))
    return {flag for option in options for flag in option.opts + option.secondary_opts}


def form(line, names=()):
    """A line of output without what differs from run to run: numbers, bars, addresses, and which of `names` leads."""
    line = re.sub(r"(?<=://)[^\s,/]+|(?<=token=)\S+", "?", line)
    line = re.sub(r"[█▏▎▍▌▋▊▉]+|─+(?=─)", "", line)
    line = re.sub(r"(?<!\w)[-+]?\d+(\.\d+)?", lambda number: "0" + "." * bool(number[1]), line)
    return " ".join("NAME" if word.strip("',") in names else word for word in line.split())


def assert_shown(shown, printed, names=()):
    """Each line that the manual shows was printed, in that order. Only a line of `...` stands for others."""
    real = "".join(f"{form(line, names)}\n" for line in printed.splitlines() if not re.search(r": \d+%$", line))
    parts = (r"(.*\n)*" if line == "..." else re.escape(form(line, names)) + "\n" for line in shown.splitlines())
    assert re.fullmatch("".join(parts), real), f"the manual shows\n{shown}\nbut the command printed\n{printed}"
