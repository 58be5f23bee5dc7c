"""The gate as a process. The test plays the satellite, the wake-word service and the access point."""

import queue
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from network import ANY, assert_refused, cli, free_port, wait_for

pytest.importorskip("wyoming")

from wyoming.event import Event, read_event, write_event

TOKEN = "sixteen-letters-or-more"
YES, NO = (200, b'{"granted": true, "winner": "x"}'), (200, b'{"granted": false, "winner": "hall"}')
HEARD = Event("detection", {"name": "okay_nabu", "timestamp": 7, "new": ["kept"]})
AUDIO = Event("audio-chunk", {"rate": 16_000, "width": 2, "channels": 1}, bytes(range(256)) * 8)
INFO = Event("info", {"wake": ["model"] * 20_000})


class End:
    """One end of a Wyoming connection."""

    def __init__(self, network, link):
        self.link = network.enter_context(link)
        link.settimeout(20)
        self._file = network.enter_context(link.makefile("rwb"))

    def send(self, *events):
        for event in events:
            write_event(event, self._file)

    def receive(self):
        return read_event(self._file)


@pytest.fixture
def access_point(network):
    """Puts each claim into `claims`, and then waits for something in `answers`."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.claims.put((self.path, self.headers["Authorization"]))
            if answer := server.answers.get():
                self.answer(*answer)

        def do_GET(self):
            self.answer(200, b'{"stats": {"nodes": {"hall": {}}}}')

        def do_PUT(self):
            server.mutes.put(self.command)
            self.answer(200, b"{}")

        do_DELETE = do_PUT

        def answer(self, status, body):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(body)

    server = network.enter_context(ThreadingHTTPServer(("127.0.0.1", 0), Handler))
    server.claims, server.answers, server.url = queue.Queue(), queue.Queue(), f"http://127.0.0.1:{server.server_port}"
    server.mutes = queue.Queue()
    threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
    network.callback(server.shutdown)
    network.callback(server.answers.put, None)
    return server


def gate_between(network, url, name, *arguments, **more):
    """The gate, and a function that connects a satellite and gives both ends."""
    service = network.enter_context(socket.create_server(("127.0.0.1", 0)))
    service.settimeout(20)
    gate = network.wake_gate(f"tcp://127.0.0.1:{service.getsockname()[1]}", url, name, *arguments, **more)

    def connect():
        scheme, _, place = gate.uri.partition("://")
        link = socket.socket(socket.AF_UNIX if scheme == "unix" else socket.AF_INET)
        link.connect(place if scheme == "unix" else ("127.0.0.1", int(place.rpartition(":")[2])))
        return End(network, link), End(network, service.accept()[0])

    return gate, connect


def test_only_a_detection_that_is_refused_is_held_back(network, access_point):
    gate, connect = gate_between(network, access_point.url, "küche/2:0", "--token", TOKEN)
    satellite, service = connect()
    service.send(HEARD, HEARD, INFO)
    assert access_point.claims.get(timeout=20) == ("/claim/k%C3%BCche%2F2%3A0?phrase=okay_nabu", f"Bearer {TOKEN}")
    satellite.send(AUDIO)
    assert service.receive() == AUDIO
    access_point.answers.put(NO)
    assert satellite.receive() == INFO and access_point.claims.empty()
    satellite.send(Event("audio-stop"))
    assert satellite.receive().type == "not-detected"

    access_point.answers.put(YES)
    service.send(HEARD)
    assert satellite.receive() == HEARD
    assert "held back, since 'hall' answers" in gate.log() and "unchecked" not in gate.log()
    wait_for(lambda: "no node 'küche/2:0'" in gate.log())
    gate.terminate()
    assert gate.wait(10) == 0 and "Traceback" not in gate.log()


def test_a_mute_a_lost_home_assistant_and_a_clash_of_names_are_noticed(network, access_point):
    gate, connect = gate_between(network, access_point.url, "hall")
    satellite, service = connect()
    access_point.answers.put(NO)
    service.send(HEARD)
    wait_for(lambda: "another gate named 'hall'" in gate.log())
    satellite.send(AUDIO)
    assert [access_point.mutes.get(timeout=20) for _ in range(3)] == ["DELETE", "PUT", "PUT"]
    for reply in (Event("detect"), AUDIO):
        access_point.answers.put(YES)
        service.send(HEARD)
        assert satellite.receive() == HEARD
        satellite.send(reply)
        while service.receive().type != reply.type:
            pass

    def is_passed_without_a_claim():
        access_point.answers.put(YES)
        claims = access_point.claims.qsize()
        service.send(HEARD)
        return satellite.receive() == HEARD and access_point.claims.qsize() == claims

    wait_for(is_passed_without_a_claim)
    assert "lost Home Assistant" in gate.log()


def test_the_house_never_goes_deaf(network, access_point):
    gate, connect = gate_between(network, access_point.url, "hall")
    satellite, service = connect()

    def passes_with(words):
        service.send(HEARD)
        assert satellite.receive() == HEARD and words in gate.log().splitlines()[-1]

    wait_for(lambda: "knows 'hall'" in gate.log())
    for answer, words in [
        ((401, b""), "--token"),
        ((405, b""), "upgrade"),
        ((500, b"out of order"), "500: out of order"),
        ((200, b"<html>"), "<html>"),
        ((200, b'{"granted": 0}'), "without `granted`"),
    ]:
        access_point.answers.put(answer)
        passes_with(words)
    passes_with("did not answer within 0.8 s")
    access_point.shutdown()
    access_point.socket.close()
    passes_with("Connection refused")


def test_when_one_side_ends_or_talks_nonsense_the_other_is_hung_up_on(network, tmp_path):
    gate, connect = gate_between(network, f"127.0.0.1:{free_port()}", "hall", listen=f"unix://{tmp_path}/gate")
    satellite, service = connect()
    service.send(HEARD)
    service.link.shutdown(socket.SHUT_RDWR)
    assert (satellite.receive(), satellite.receive()) == (HEARD, None)
    for nonsense in (b"GET / HTTP/1.1\r\n\r\n", b"[]\n", b"{}\n", b'{"type": "detect", "data": 3}\n'):
        satellite, service = connect()
        satellite.link.sendall(nonsense)
        assert service.receive() is None
    assert gate.log().count("no Wyoming event") == 4 and "Traceback" not in gate.log()


@pytest.mark.parametrize(("answer", "outcome"), [(YES, "detection"), (NO, "not-detected")])
def test_a_client_that_half_closes_still_gets_its_outcome(network, access_point, answer, outcome):
    gate, connect = gate_between(network, access_point.url, "hall")
    satellite, service = connect()
    satellite.send(AUDIO, Event("audio-stop"))
    satellite.link.shutdown(socket.SHUT_WR)
    assert (service.receive(), service.receive().type, service.receive()) == (AUDIO, "audio-stop", None)
    access_point.answers.put(answer)
    service.send(HEARD)
    service.link.shutdown(socket.SHUT_RDWR)
    assert (satellite.receive().type, satellite.receive()) == (outcome, None)
    assert "hung up" not in gate.log()


def test_a_satellite_is_hung_up_on_while_the_service_is_down_so_that_it_tries_again(network):
    gate = network.wake_gate(f"tcp://127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}", "hall")
    satellite = End(network, socket.create_connection(("127.0.0.1", int(gate.uri.rpartition(":")[2]))))
    assert satellite.receive() is None and "cannot reach the wake-word service" in gate.log()


def test_mistakes_get_one_line(network):
    taken = f"tcp://127.0.0.1:{network.enter_context(socket.create_server(('127.0.0.1', 0))).getsockname()[1]}"
    gate = ["wake-gate", "--listen", ANY, "--wake", f"tcp://127.0.0.1:{free_port()}", "--name", "hall"]
    gate += ["--ap", f"127.0.0.1:{free_port()}"]
    assert_refused(cli(*gate, "--listen", taken), "in use", "--listen")
    assert_refused(cli(*gate, "--listen", "tcp://0.0.0.0:0"), "--insecure")
    assert_refused(cli(*gate, "--wake", "stdio://"), "--wake", "tcp://HOST:PORT")
    assert_refused(cli(*gate, "--listen", taken, "--wake", taken), "leads back")
    assert_refused(cli(*gate, "--satellite", taken, "--events", "ws://127.0.0.1:1"), "or else --wake")
    lva = [*gate[:3], *gate[5:], "--satellite", taken]
    assert_refused(cli(*lva), "--satellite and --events")
    assert_refused(cli(*lva, "--events", "6055"), "--events", "ws://")
    without = "import sys; sys.modules['wyoming'] = None; from micscout.cli.main import main; main()"
    result = subprocess.run([sys.executable, "-Pc", without, *gate], capture_output=True, text=True)
    assert_refused(result, "wyoming", "[home]")
