"""Workers guess the next calls, and a wrong guess changes nothing."""

import os
from functools import partial
from pathlib import Path

import pytest

from micscout.offline.ahead import Ahead
from micscout.offline.processes import Crew

pytestmark = pytest.mark.skipif(os.name != "posix", reason="only there do workers match recordings")


@pytest.fixture
def crew():
    with Crew() as crew:
        assert [list(results) for results in crew.begin([id, id])] == [[], []]
        yield crew


def test_a_right_guess_is_used_and_not_made_twice(crew, tmp_path):
    ahead, calls = Ahead(crew), [partial(os.mkdir, tmp_path / str(i)) for i in range(7)]
    ahead(calls[0], calls[1:])
    assert len(ahead._running) + len(ahead._done) > 1
    for i in range(1, 7):
        ahead(calls[i], calls[i + 1 :])  # a folder that is made twice is an error
    assert len(list(tmp_path.iterdir())) == 7 and len(crew.workers) == 2


def test_wrong_guesses_are_dropped(crew):
    ahead = Ahead(crew)
    assert [ahead(partial(pow, 2, i), [partial(pow, 3, i + j) for j in (1, 2, 3)]) for i in range(9)] == [
        2**i for i in range(9)
    ]
    assert len(ahead._done) <= 4 and ahead(os.getpid) != os.getpid()


def test_this_process_takes_over_when_a_worker_dies(crew):
    ahead = Ahead(crew)
    crew.workers[1]._process.kill()
    crew.workers[1]._process.wait()
    assert ahead(os.getpid, [partial(pow, 2, 2)]) == os.getpid() and not crew.workers


def test_an_error_is_raised_here(crew, tmp_path):
    with pytest.raises(FileNotFoundError):
        Ahead(crew)(partial(Path.read_text, tmp_path / "missing"))


def test_without_workers_a_call_gets_what_is_meant_for_this_process():
    assert Ahead()(partial(int, "11"), [partial(os._exit, 1)], base=2) == 3
