"""Every public class, method and function explains its parameters, its result and its errors."""

import ast
import dataclasses
import importlib
import inspect
import re
import textwrap

import pytest

MODULES = ("micscout.access_point", "micscout.offline", "micscout.common")


def public():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            yield name, (found := getattr(module, name))
            for member, value in vars(found).items() if inspect.isclass(found) else ():
                if not member.startswith("_") and (inspect.isfunction(value) or isinstance(value, property)):
                    yield f"{name}.{member}", getattr(value, "fget", value), isinstance(value, property)


def section(doc, title):
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?)+)", doc, re.MULTILINE)
    return found[1] if found else ""


def explained(doc, title):
    """The names in a section that are followed by at least three words."""
    return re.findall(r"^ {4}(\w+): \S+ \S+ \S+", section(doc, title), re.MULTILINE)


def problems(thing, is_property=False):
    definition = ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]
    doc = ast.get_docstring(definition)  # `__doc__` may be inherited, or made up by `dataclass`
    if not doc:
        return ["it has no docstring"]
    title, names, found = "Args", [], []
    if dataclasses.is_dataclass(thing) or hasattr(thing, "_fields"):
        title, names = "Attributes", list(inspect.signature(thing).parameters)
    elif inspect.isfunction(thing) or "__init__" in vars(thing):
        names = [name for name in inspect.signature(thing).parameters if name != "self"]
    if explained(doc, title) != names:
        found.append(f"'{title}:' should explain {names}, and explains {explained(doc, title)}")
    gives = inspect.isfunction(thing) and not is_property and inspect.signature(thing).return_annotation is not None
    if gives and not section(doc, "Returns"):
        found.append("it has no 'Returns:'")
    if any(isinstance(node, ast.Raise) for node in ast.walk(definition)) and not section(doc, "Raises"):
        found.append("it has no 'Raises:'")
    return found


@pytest.mark.parametrize("entry", list(public()), ids=lambda entry: entry[0])
def test_a_public_name_is_explained(entry):
    assert problems(*entry[1:]) == []


def test_the_check_finds_what_is_left_out():
    def scale(samples, gain_db) -> list:
        """Make audio louder.

        Args:
            samples: The audio to change.
        """
        raise NotImplementedError

    assert problems(scale) == [
        "'Args:' should explain ['samples', 'gain_db'], and explains ['samples']",
        "it has no 'Returns:'",
        "it has no 'Raises:'",
    ]
