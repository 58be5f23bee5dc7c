"""`POST /claim/NAME` over loopback, with no estimates behind it."""

import http.client
import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from urllib.parse import quote, urlsplit

import pytest

from micscout.access_point.ranking.claims import MAX_WAITING, Arbiter
from micscout.access_point.web.claim_route import ClaimRoute
from micscout.access_point.web.dashboard import Dashboard
from micscout.access_point.web.view import View
from micscout.common.net.endpoints import Endpoint

NAMES = ["hall", "kitchen:2", "up/Zoë's 100% {room}?"]
TOKEN = "correct-horse-battery"


@pytest.fixture
def serve():
    def start(token=None, arbiter=None):
        route = ClaimRoute(arbiter or Arbiter(0.128), NAMES, time.monotonic)
        dashboard = stack.enter_context(closing(Dashboard(View(), route, Endpoint("127.0.0.1", 0), token, None)))
        return urlsplit(dashboard.url).netloc

    with ExitStack() as stack:
        yield start


def ask(address, path, method="POST", body=None, **headers):
    with closing(http.client.HTTPConnection(address, timeout=10)) as connection:
        connection.request(method, path, body, {name.replace("_", "-"): value for name, value in headers.items()})
        response = connection.getresponse()
        text = response.read().decode()
        return response.status, json.loads(text) if "json" in response.headers["Content-Type"] else text


@pytest.mark.parametrize("name", NAMES)
def test_any_name_of_a_node_can_claim(serve, name):
    assert ask(serve(), f"/claim/{quote(name, safe=':')}") == (200, {"granted": True, "winner": name})


def test_claims_at_once_get_one_yes_which_the_state_shows(serve):
    address = serve()
    assert ask(address, "/state.json", "GET")[1]["claim"] is None
    with ThreadPoolExecutor() as pool:
        found = [answer for _, answer in pool.map(lambda name: ask(address, f"/claim/{quote(name, '')}"), NAMES)]
    (winner,) = [name for name, answer in zip(NAMES, found, strict=True) if answer["granted"]]
    claim = ask(address, "/state.json", "GET")[1]["claim"]
    assert {answer["winner"] for answer in found} == {winner} == {claim["winner"]}
    assert {claimant["name"] for claimant in claim["claimants"]} | set(claim["late"]) == set(NAMES)


def test_what_is_refused_says_why_and_is_no_claim(serve):
    arbiter = Arbiter(0.128)
    address = serve(arbiter=arbiter)
    status, text = ask(address, "/claim/cellar%1b")
    assert status == 404 and r"No node is named 'cellar\x1b'" in text
    assert ask(address, "/claim/hall", "GET")[0] == 405
    assert ask(address, "/claim/hall", body=b"x" * 2000) == (413, "A claim needs no body.\n")
    for query in ("phrase=" + "x" * 101, "ago_ms=-1", "ago_ms=5001", "ago_ms=nan", "ago_ms=soon", "playing=perhaps"):
        status, text = ask(address, f"/claim/hall?{query}")
        assert status == 400 and text.startswith(query.partition("=")[0])
    assert not arbiter.decide(time.monotonic() + 1)
    for ticket in range(MAX_WAITING):
        arbiter.claim("hall", ticket, 0.0)
    assert ask(address, "/claim/hall")[0] == 429


def test_the_query_tells_words_apart_and_dates_them(serve):
    address = serve()
    assert ask(address, "/claim/hall?phrase=Okay+Nabu&playing=true")[1]["granted"]
    assert not ask(address, "/claim/kitchen:2?phrase=ok_nabu")[1]["granted"]
    assert ask(address, "/claim/kitchen:2?phrase=alexa&ago_ms=4000")[1]["granted"]
    assert ask(address, "/state.json", "GET")[1]["claim"]["time"] < time.time() - 3.9


def test_a_mute_needs_the_token_but_no_node(serve):
    arbiter, token = Arbiter(0.128), {"Authorization": f"Bearer {TOKEN}"}
    address = serve(TOKEN, arbiter)
    assert ask(address, "/mute/cellar", "PUT")[0] == 401 and ask(address, "/mute/%1b", "PUT", **token)[0] == 400
    assert ask(address, "/mute/cellar", "PUT", **token) == (200, {"muted": True})
    assert ask(address, "/mute/cellar", "DELETE")[0] == 401 and "cellar" in arbiter.mutes
    assert ask(address, "/mute/cellar", "DELETE", **token) == (200, {"muted": False}) and "cellar" not in arbiter.mutes


def test_it_takes_the_dashboards_token(serve):
    address = serve(TOKEN)
    assert [ask(address, path)[0] for path in ("/claim/hall", "/claim/cellar")] == [401, 401]
    assert ask(address, "/claim/hall", Authorization="Bearer wrong")[0] == 401
    assert ask(address, "/claim/hall", Authorization=f"Bearer {TOKEN}") == (200, {"granted": True, "winner": "hall"})


def test_a_page_on_another_site_cannot_claim(serve):
    address = serve()
    for headers in (
        {"Origin": "https://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "cross-site"},
        {"Origin": "http://other.example", "Host": "other.example"},
    ):
        assert ask(address, "/claim/hall", **headers)[0] == 403
    assert ask(address, "/claim/hall", Origin=f"http://{address}")[1]["granted"]
