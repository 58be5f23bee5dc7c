"""Scene files: TOML, found by path or by the name of a preset."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..common.errors import MicscoutError
from ..common.text import check_version, read_text
from .scene import SCENE_VERSION, Scene

PRESETS = Path(__file__).parent / "presets"


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load_scene(scene: str | Path) -> Scene:
    """Read and check a scene file, or the preset of that name."""
    path = Path(scene)
    if not path.is_file():
        if str(scene) not in preset_names():
            raise MicscoutError(f"'{scene}' is neither a scene file nor a preset ({', '.join(preset_names())})")
        path = PRESETS / f"{scene}.toml"
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise MicscoutError(f"{path} is not valid TOML: {error}") from None
    check_version(table.get("version", SCENE_VERSION), SCENE_VERSION, path, "scene")
    try:
        return Scene.model_validate(table)
    except ValidationError as error:
        # A misspelt key also leaves the right one missing; the misspelling is the cause.
        first = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise MicscoutError(f"{path}: {_explain(dict(first), table)}") from None


def _explain(problem: dict[str, Any], table: dict[str, Any]) -> str:
    location = problem["loc"]
    if problem["type"] == "extra_forbidden":
        guess = difflib.get_close_matches(location[-1], _known_keys() - {location[-1]}, n=1)
        hint = f" (did you mean '{guess[0]}'?)" if guess else ""
        return f"unknown key '{location[-1]}' in {_place(location[:-1], table) or 'the scene'}{hint}"
    if problem["type"] == "missing":
        return f"{_place(location, table)} is missing"
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "string_pattern_mismatch":
        message = "use letters, digits, spaces, dots, hyphens and underscores, since it names a file"
    elif problem["type"] == "tuple_type":
        message = "should be a list, in [ ] or as [[tables]]"
    if not isinstance(problem["input"], dict | list):
        message += f" (it is {problem['input']!r})"
    return f"{_place(location, table)}: {message}" if location else message


def _place(location: tuple[str | int, ...], table: Any) -> str:
    """Turn `("microphone", 2, "gain_db")` into `microphone 'sofa', gain_db`."""
    words = ""
    for step in location:
        try:
            table = table[step]
        except (KeyError, IndexError, TypeError):
            table = None
        if isinstance(step, str):
            words += f", {step}"
        else:
            words += f" '{table['name']}'" if isinstance(table, dict) and "name" in table else f" {step + 1}"
    return words.removeprefix(", ")


def _known_keys() -> set[str]:
    schema = Scene.model_json_schema()
    return {key for table in (schema, *schema["$defs"].values()) for key in table["properties"]}
