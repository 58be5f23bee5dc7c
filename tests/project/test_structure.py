import ast
import shutil
import subprocess
import sys
from functools import cache

import pytest

from builders import ROOT

LEVELS = {"common": 0, "mixing": 1, "node": 2, "access_point": 2, "offline": 3, "scenarios": 4, "lab": 5, "cli": 6}
ROOMS = {
    "offline": {"reading": 0, "parallel": 1, "alignment": 2, "ranking": 3, "writing": 4, "api": 5, "__init__": 6},
    "lab": {"machine": 0, "workers": 0, "datasets": 1, "metrics": 2, "evaluation": 3}
    | dict.fromkeys(("paper", "bench", "training", "__init__"), 4),
}
"""A room imports only from those with a lower number."""

PURE = "bisect collections dataclasses enum functools itertools math typing numpy common.grid"
ONLY = {
    "common/dsp": f"{PURE} scipy.fft scipy.linalg scipy.signal soxr common.dsp",
    "common/protocol": f"{PURE} struct msgpack common.protocol",
    "mixing": f"{PURE} scipy.cluster mixing common.dsp common.maps common.protocol.wire.LOOK_BACK_HOPS",
}
"""All that the rooms for arrays and for bytes may import."""
INPUT_AND_OUTPUT = "open print input numpy.load numpy.save numpy.savez numpy.fromfile numpy.loadtxt numpy.memmap"
STARTERS = "concurrent multiprocessing subprocess asyncio loky joblib _thread threading.Thread threading.Timer os.fork"


def names_in(source, package):
    """The dotted names of all that a module imports, and of what it calls. micscout's own start at their package."""
    tree, bound, imported = ast.parse(source), {}, set()
    for node in ast.walk(tree):
        for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            above = package[: len(package) + 1 - level] if level else ()
            imported.add(name := ".".join(filter(None, [*above, module, alias.name])))
            bound[alias.asname or alias.name] = name
    calls = (ast.unparse(node.func).partition(".") for node in ast.walk(tree) if isinstance(node, ast.Call))
    return imported, {bound.get(first, first) + dot + rest for first, dot, rest in calls}


@cache
def uses(folder, calls=False):
    """Pairs of a file in or below the folder, and a name that it imports, or calls."""
    paths = [path.relative_to(ROOT) for path in (ROOT / folder).rglob("*.py")]
    assert paths, folder
    return {(p.as_posix(), name) for p in paths for name in names_in((ROOT / p).read_text(), p.parts[:-1])[calls]}


def within(name, prefixes):
    return any(f"{name}.".startswith(f"{prefix}.") for prefix in prefixes.split())


def test_imports_and_calls_are_seen_however_they_are_written():
    source = "import threading as t\nfrom ... import lab\ndef f():\n from ..writing.x import y as z\n t.Thread(z())"
    assert names_in(source, ("offline", "reading")) == (
        {"threading", "lab", "offline.writing.x.y"},
        {"threading.Thread", "offline.writing.x.y"},
    )
    assert within("numpy.load", "os numpy") and not within("numpy.loadtxt", "numpy.load")


@pytest.mark.parametrize("room", ONLY)
def test_the_rooms_for_arrays_and_bytes_touch_nothing_else(room):
    assert not {(file, name) for file, name in uses(room) if not within(name, ONLY[room])}
    assert not {(file, name) for file, name in uses(room, calls=True) if within(name, INPUT_AND_OUTPUT)}


@pytest.mark.parametrize("package", ROOMS)
def test_imports_go_one_way_among_rooms(package):
    levels = ROOMS[package]
    for file, name in uses(package):
        if within(name, package):
            room, other = file.split("/")[1].removesuffix(".py"), name.split(".")[1]
            assert room == other or levels[other] < levels[room], f"{file} imports {name}"


def test_one_file_starts_the_threads_and_processes_for_recordings():
    used = uses("offline") | uses("offline", calls=True)
    assert {file for file, name in used if within(name, STARTERS)} == {"offline/parallel.py"}


def test_only_training_imports_torch():
    files = {file for package in LEVELS for file, name in uses(package) if within(name, "torch")}
    assert {file.rpartition("/")[0] for file in files} == {"lab/training"}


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
