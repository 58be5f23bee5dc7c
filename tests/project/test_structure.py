import ast
import shutil
import subprocess
import sys

import pytest

from builders import ROOT

LEVELS = {"common": 0, "mixing": 1, "node": 2, "access_point": 2, "offline": 3, "scenarios": 4, "lab": 5, "cli": 6}


def imported_packages(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.partition(".")[0]] if node.module else [alias.name for alias in node.names]
        elif isinstance(node, ast.Import | ast.ImportFrom):
            assert "micscout" not in ast.unparse(node), f"{path} must use a relative import"


@pytest.mark.parametrize("package", LEVELS)
def test_imports_go_one_way(package):
    found = {name for path in (ROOT / package).rglob("*.py") for name in imported_packages(path)} - {package}
    assert all(LEVELS[name] < LEVELS[package] for name in found), found
    assert ("common" in found) == (package != "common")


@pytest.mark.parametrize(
    ("code", "forbidden"),
    [
        (
            "import micscout.cli.node, micscout.node.process; from micscout.node.sources import pipe, sound_card",
            "scipy pyroomacoustics matplotlib torch sounddevice pydantic rich av aiohttp wyoming",
        ),
        (
            "import micscout.access_point.process, micscout.access_point.web.dashboard, micscout.offline",
            "scipy torch matplotlib",
        ),
        ("import micscout.offline", "pydantic zmq av"),
        ("from micscout.cli.main import cli; cli.main(['--help'], standalone_mode=False)", "numpy zmq rich"),
    ],
    ids=["node", "access point", "files", "help"],
)
def test_what_must_be_light_imports_nothing_heavy(code, forbidden):
    script = f"{code}; import sys; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "micscout.common" in modules and not set(forbidden.split()) & set(modules)


def test_the_type_checker_sees_across_folders(tmp_path):
    (tmp_path / "micscout" / "node").mkdir(parents=True)
    (tmp_path / "micscout" / "common").symlink_to(ROOT / "common")
    (tmp_path / "micscout" / "node" / "__init__.py").write_text("from ..common.text import printable\nprintable(3)\n")
    result = subprocess.run(
        [sys.executable, "-m", "mypy", "-p", "micscout.node"], cwd=tmp_path, capture_output=True, text=True
    )
    assert 'Argument 1 to "printable" has incompatible type "int"' in result.stdout


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")
@pytest.mark.parametrize("path", sorted((ROOT / "deploy").glob("*.service")), ids=lambda path: path.stem)
def test_the_systemd_units(tmp_path, path):
    unit = path.read_text()
    (tmp_path / "micscout").touch(0o755)
    (tmp_path / "node.service").write_text(unit.replace("/opt/micscout/bin", str(tmp_path)))
    result = subprocess.run(["systemd-analyze", "verify", tmp_path / "node.service"], capture_output=True, text=True)
    assert result.returncode == 0 and "node.service" not in result.stderr, result.stderr
    if "bin/micscout node" in unit:  # for the watchdog's note
        assert "\nRuntimeDirectory=" in unit and "\nRuntimeDirectoryPreserve=restart" in unit
