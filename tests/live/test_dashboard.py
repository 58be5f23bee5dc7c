import json
import shutil
import socket
import time
import urllib.error
import urllib.request
from urllib.parse import quote, urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from micscout.access_point import Utility
from network import ANY, free_port, next_message, ranking_of, status_is, wait_for

HOSTILE = '<img src=x onerror="document.title=1">\\'
TOKEN = "correct-horse-battery"
expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        pytest.skip("Chromium is not installed")
    offline = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--no-first-run", *offline])


@pytest.fixture
def page(browser):
    errors = []
    with browser.new_context(viewport={"width": 380, "height": 700}) as context:
        made = context.new_page()
        made.on("pageerror", lambda error: errors.append(error))
        yield made
    assert not errors


def get(url, **headers):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, headers=headers), timeout=10) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def test_the_page_follows_the_network_through_its_life(network, page, room_files):
    listen, http, start = f"tcp://127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}", time.time()
    access_point, requests = network.access_point(listen=listen, http=http), []
    page.on("request", lambda request: requests.append((request.method, urlsplit(request.url).netloc)))
    page.goto(access_point.url)
    expect(page.locator("#empty")).to_contain_text("micscout node --ap 127.0.0.1")
    names, playing = page.locator("#rows .label"), ["--loop", "--start-at", start]

    network.node(listen, room_files[3], *playing, "--name", HOSTILE)
    expect(names).to_have_text([HOSTILE])
    near = network.node(listen, room_files[0], *playing)
    expect(names).to_have_text(["a", HOSTILE])
    expect(page.locator("#selected")).to_have_text("a")
    expect(page.locator("#claim")).to_be_hidden()
    assert page.request.post(f"{access_point.url}claim/{quote(HOSTILE, safe='')}").json()["granted"]
    expect(page.locator("#claim-winner")).to_have_text(HOSTILE)
    assert page.title() == "micscout" and page.locator("main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 380

    near.kill()
    expect(names).to_have_text([HOSTILE, "a"])
    expect(page.locator("#rows .status").last).to_contain_text("Lost")

    access_point.process.kill()
    expect(page.locator("#offline")).to_be_visible()
    network.access_point(listen=listen, http=http)
    expect(page.locator("#offline")).to_be_hidden()
    expect(names).to_have_text([HOSTILE])
    assert set(requests) == {("GET", http)}


def test_under_the_emulator_it_draws_the_room_and_the_truth(network, page):
    http = f"127.0.0.1:{free_port()}"
    emulator = network.start("emulate", "home", "--http", http, "--listen", ANY)
    wait_for(lambda: "truly best" in emulator.log(), 60)
    page.goto(f"http://{http}/")
    expect(page.locator("#room")).to_be_visible()
    expect(page.locator("#rows .truth:visible")).to_have_count(6)
    assert page.evaluate("room.getContext('2d').getImageData(0, 0, room.width, room.height).data.some(Boolean)")
    emulator.terminate()
    assert emulator.wait(10) == 0


def test_a_token_guards_the_data(network, page):
    access_point = network.access_point("--token", TOKEN, http="127.0.0.1:0")
    base = access_point.url.partition("#")[0]
    for path in ("state.json", "history.json", "metrics"):
        assert [get(base + path, Authorization=f"Bearer {token}")[0] for token in ("", "wrong", TOKEN)] == [
            401,
            401,
            200,
        ]
    assert get(base + "healthz")[0] == 200
    page.goto(base)
    expect(page.locator("#locked")).to_be_visible()
    page.goto(access_point.url)
    expect(page.locator("#empty")).to_be_visible()


def test_state_metrics_and_health(network, room_files):
    access_point = network.access_point(http="127.0.0.1:0")
    network.node(access_point, room_files[0], "--loop", "--name", HOSTILE)
    status_is(network.subscriber(access_point), HOSTILE, "ok")
    url = access_point.url
    assert json.loads(get(url + "state.json")[1])["utility"]["best"] == HOSTILE
    samples = {s.name: s for family in text_string_to_metric_families(get(url + "metrics")[1]) for s in family.samples}
    assert samples["micscout_utility"].labels == {"node": HOSTILE} and samples["micscout_node_bytes_total"].value > 100
    assert [get(url + path)[0] for path in ("healthz", "healthz/nobody", "..%2fdashboard.py")] == [200, 503, 404]
    assert get(url + "state.json", Host="attacker.example")[0] == 403


def test_stalled_browsers_do_not_delay_the_estimates(network, room_files):
    access_point = network.access_point(http="127.0.0.1:0")
    network.node(access_point, room_files[0], "--loop")
    subscriber, address = network.subscriber(access_point), urlsplit(access_point.url)
    frames = [ranking_of(subscriber, "a").frame]
    for request in [b"GET /style.css HTTP/1.1\r\nHost: localhost\r\n\r\n" * 400, b"GET /state.json HTT"] * 5:
        stalled = network.enter_context(socket.socket())
        stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stalled.connect((address.hostname, address.port))
        stalled.sendall(request)
    frames += [next_message(subscriber, Utility, timeout_s=2).frame for _ in range(24)]
    assert frames == list(range(frames[0], frames[0] + 100, 4)) and get(access_point.url + "healthz")[0] == 200
    access_point.process.terminate()
    assert access_point.process.wait(3) == 0
