import json

from network import cli

SCENE = """
version = 1
duration_s = 7
room = { size_m = [4, 4, 2.5], t60_s = 0.4 }
talker = [{ path = [{ time_s = 0, position_m = [1, 1, 1.5] }] }]
microphone = [{ name = "a", position_m = [2, 1.5, 1] }, { name = "b", position_m = [1.5, 2.5, 1] }]
"""


def test_the_gain_and_the_rates_of_a_scene(tmp_path):
    (tmp_path / "room.toml").write_text(SCENE)
    asked = "evaluate", "--suite", tmp_path / "room.toml", "--out", tmp_path, "--jobs", 1, "--live"
    [row] = json.loads(cli(*asked, "gain", "--json").stdout)
    assert row["combined"] > row["switching"] > 0.3

    result = cli(*asked, "rates")
    assert "chance" in result.stdout and "joined" not in result.stderr and (tmp_path / "live-rates.png").exists()
    rows = json.loads((tmp_path / "live.json").read_text())
    estoi = {(row["chooser"], row["selected"]): row["estoi"] for row in rows}
    assert all(estoi[name, 2] > estoi[name, 1] + 0.02 for name in ("scout", "model-kf", "envelope-variance"))
    for row in rows:
        assert 0.7 < row["bits_per_second"] / (row["selected"] * 256_000) < 1.4
