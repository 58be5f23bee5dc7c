import json

import pytest

from micscout.common.errors import MicscoutError
from micscout.common.net.keys import ClientKeys, make_keys, read_key


def test_secret_keys_are_their_owners_alone_and_never_replaced(tmp_path):
    made = make_keys(tmp_path, ["kitchen", "a/b"])
    assert all(path.parent == tmp_path for path in made)
    for path in made:
        private = path.suffix != ".public"
        assert (path.stat().st_mode & 0o077 == 0) if private else ("secret" not in json.loads(path.read_text()))
    before = {path: path.read_bytes() for path in made}
    assert [path.name for path in make_keys(tmp_path, ["kitchen", "hall"])] == ["node-hall.secret", "node-hall.public"]
    assert before == {path: path.read_bytes() for path in made}
    assert ClientKeys.load(tmp_path, "node", "a/b").own.name == "a/b"


def test_key_mistakes_are_named(tmp_path):
    make_keys(tmp_path, ["a", "b"])
    with pytest.raises(MicscoutError, match="several nodes"):
        ClientKeys.load(tmp_path, "node")
    with pytest.raises(MicscoutError, match=r"node-c\.secret is missing"):
        ClientKeys.load(tmp_path, "node", "c")
    (tmp_path / "node-a.public").write_text('{"version": 1, "name": "a", "public": "short"}')
    with pytest.raises(MicscoutError, match="not a key"):
        read_key(tmp_path / "node-a.public")
