"""What the project claims in several files agrees."""

import re
import tomllib

import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from builders import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def lines(name):
    return [line for line in (ROOT / name).read_text().splitlines() if not line.startswith("#")]


def test_the_version_is_cited_and_has_its_changes():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == PROJECT["version"]
    assert re.search(r"^## (.*)", (ROOT / "CHANGELOG.md").read_text(), re.M)[1] == PROJECT["version"]


def test_ci_tries_the_oldest_and_the_newest_python_that_is_claimed():
    oldest, *_, newest = re.findall(r"Python :: (3\.\d+)", " ".join(PROJECT["classifiers"]))
    assert PROJECT["requires-python"] == f">={oldest}" and f"oldest={oldest} newest={newest}" in lines(".ci/run")
    steps = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text())["jobs"]["ci"]["steps"]
    assert set(steps[-2]["with"]["python-version"].split()) == {oldest, newest} and ".ci/run" in steps[-1]["run"]
    assert f"Python {oldest} to {newest}" in " ".join((ROOT / "README.md").read_text().split())


def test_the_light_installation_has_the_projects_own_bounds():
    assert set(lines("deploy/light-requirements.txt")) < {
        *PROJECT["dependencies"],
        *PROJECT["optional-dependencies"]["home"],
    }


def test_the_image_pins_every_dependency_within_its_bounds():
    pins = {
        canonicalize_name(name): pin for name, pin in (line.split("==") for line in lines("deploy/constraints.txt"))
    }
    for requirement in map(Requirement, PROJECT["dependencies"]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
