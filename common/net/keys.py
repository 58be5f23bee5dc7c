"""CURVE keys in a folder: `ROLE-NAME.public` and `ROLE-NAME.secret`, each a small JSON file."""

import json
import os
import re
import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple
from urllib.parse import quote

import zmq

from ..audio_io.files import make_folder
from ..errors import MicscoutError
from ..protocol.wire import key_names, name_problem
from ..text import check_version, read_text

KEY_VERSION = 1
Role = Literal["access-point", "node", "viewer"]
TOKEN_FILE = "dashboard.token"
_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


class Key(NamedTuple):
    name: str
    public: bytes
    secret: bytes | None


def _path(folder: Path, role: Role, name: str, suffix: str) -> Path:
    return folder / (f"{role}-{quote(name, safe='')}{suffix}" if name else f"{role}{suffix}")


def _create(path: Path, text: str, mode: int) -> Path:
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text + "\n")
    except OSError as error:
        raise MicscoutError(f"cannot write {path}: {error.strerror}") from None
    return path


def make_keys(folder: Path, nodes: Sequence[str], viewers: Sequence[str] = ()) -> list[Path]:
    """Make the keys that the folder lacks, and return the new files. No key is ever replaced."""
    for name in (*nodes, *viewers):
        if problem := name_problem(name):
            raise MicscoutError(problem)
    make_folder(folder)
    wanted: list[tuple[Role, str]] = [("access-point", "")]
    wanted += [("node", name) for name in nodes]
    if viewers or not any(folder.glob("viewer-*.public")):
        wanted += [("viewer", name) for name in viewers or ["default"]]
    made = []
    for role, name in wanted:
        public_path, secret_path = (_path(folder, role, name, suffix) for suffix in (".public", ".secret"))
        if public_path.exists():
            continue
        if secret_path.exists():
            raise MicscoutError(f"{secret_path} has lost its public key; delete it to get a new pair")
        public, secret = (key.decode() for key in zmq.curve_keypair())
        fields = {"version": KEY_VERSION, "role": role, "name": name, "public": public}
        made.append(_create(secret_path, json.dumps(fields | {"secret": secret}), 0o600))
        made.append(_create(public_path, json.dumps(fields), 0o644))
    if not (folder / TOKEN_FILE).exists():
        made.append(_create(folder / TOKEN_FILE, secrets.token_urlsafe(24), 0o600))
    return made


def read_key(path: Path) -> Key:
    try:
        fields = json.loads(read_text(path))
        check_version(fields["version"], KEY_VERSION, path, "key")
        keys = [fields["public"], *([fields["secret"]] if path.suffix == ".secret" else [])]
        if not all(_Z85_KEY.fullmatch(key) for key in keys) or not isinstance(fields["name"], str):
            raise ValueError
    except (ValueError, KeyError, TypeError):
        raise MicscoutError(f"{path} is not a key that `micscout keys` made") from None
    return Key(fields["name"], keys[0].encode(), keys[1].encode() if len(keys) > 1 else None)


def _required(path: Path) -> Key:
    if not path.exists():
        raise MicscoutError(f"{path} is missing: make it with `micscout keys`, and copy it there")
    return read_key(path)


def public_keys(folder: Path, role: Role) -> list[Path]:
    return sorted(folder.glob(f"{role}-*.public"))


def server_key(folder: Path) -> Key:
    return _required(_path(folder, "access-point", "", ".secret"))


def dashboard_token(folder: Path) -> str:
    token = read_text(folder / TOKEN_FILE).strip()
    if len(token) < 16:
        raise MicscoutError(f"{folder / TOKEN_FILE} must hold at least 16 characters")
    return token


class ClientKeys(NamedTuple):
    own: Key
    server: Key

    @classmethod
    def load(cls, folder: Path, role: Role, name: str | None = None) -> "ClientKeys":
        """Without a name, a node takes the folder's only secret key, and a viewer its first.

        A channel, `NAME:N`, takes its own key if there is one, and otherwise that of `NAME`.
        """
        server = _required(_path(folder, "access-point", "", ".public"))
        if name is not None:
            paths = [_path(folder, role, own, ".secret") for own in (key_names(name) if role == "node" else [name])]
            return cls(_required(next((path for path in paths if path.exists()), paths[-1])), server)
        found = sorted(folder.glob(f"{role}-*.secret"))
        if not found:
            raise MicscoutError(f"{folder} holds no {role}-NAME.secret: make one with `micscout keys`")
        if role == "node" and len(found) > 1:
            raise MicscoutError(f"{folder} holds the keys of several nodes: choose one with --name")
        return cls(read_key(found[0]), server)

    def apply(self, socket: zmq.Socket) -> None:
        assert self.own.secret is not None
        socket.setsockopt(zmq.CURVE_SERVERKEY, self.server.public)
        socket.setsockopt(zmq.CURVE_PUBLICKEY, self.own.public)
        socket.setsockopt(zmq.CURVE_SECRETKEY, self.own.secret)
