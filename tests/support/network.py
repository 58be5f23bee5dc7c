"""Real processes and sockets for tests, all on loopback, all cleaned up."""

import re
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
import zmq

from micscout.access_point import Stats, Subscriber, Utility
from micscout.common.protocol import wire

MICSCOUT = [sys.executable, "-P", "-m", "micscout.cli"]
ANY = "tcp://127.0.0.1:0"


def cli(*arguments, timeout=120, **more):
    return subprocess.run([*MICSCOUT, *map(str, arguments)], capture_output=True, text=True, timeout=timeout, **more)


def assert_refused(result, *words):
    """A user's mistake gets one clear line, and no traceback."""
    errors = [line for line in result.stderr.splitlines() if line.startswith("micscout: error: ")]
    assert result.returncode not in (0, None) and len(errors) == 1 and "Traceback" not in result.stderr, result.stderr
    for word in words:
        assert str(word) in errors[0]


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        return holder.getsockname()[1]


def names_resolve_to(monkeypatch, hosts):
    """Stands in for the name server. The list may be changed afterwards."""
    real = socket.getaddrinfo

    def look_up(name, port, **more):
        if not hosts:
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [entry for host in hosts for entry in real(host, port, **more)]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)


def need_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("needs IPv6 on loopback")


def wait_for(condition, timeout_s=20.0, what="the condition"):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.03)
    return result


def next_message(subscriber, kind, condition=lambda message: True, timeout_s=20.0):
    deadline, last = time.monotonic() + timeout_s, None
    while time.monotonic() < deadline:
        if isinstance(message := subscriber.receive(0.2), kind) and condition(last := message):
            return message
    raise AssertionError(f"no such {kind.__name__} came; the last was {last}")


def ranking_of(subscriber, *names, timeout_s=20.0):
    return next_message(subscriber, Utility, lambda message: set(message.nodes) == set(names), timeout_s)


def status_is(subscriber, name, status, timeout_s=20.0):
    def condition(stats):
        return name in stats.nodes and stats.nodes[name].status == status

    return next_message(subscriber, Stats, condition, timeout_s).nodes[name]


class Network(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._count = folder, 0

    def launch(self, command, **more):
        """The process gets a `log()` that returns its standard error so far."""
        self._count += 1
        path = self._folder / f"process{self._count}.log"
        with path.open("wb") as log:
            process = self.enter_context(subprocess.Popen(list(map(str, command)), stderr=log, **more))
        self.callback(process.kill)
        process.log = lambda: path.read_text(errors="replace")
        return process

    def start(self, *arguments, **more):
        return self.launch([*MICSCOUT, *arguments], **more)

    def access_point(self, *arguments, listen=ANY, publish=ANY, http="off"):
        process = self.start("ap", "--listen", listen, "--publish", publish, "--http", http, *arguments)
        wait_for(lambda: "publishes on" in process.log() or process.poll() is not None, what="the access point")
        assert process.poll() is None, process.log()
        listen, publish = re.findall(r"tcp://\S+", process.log())[:2]
        url = re.search(r"http://\S+", process.log())
        return SimpleNamespace(process=process, listen=listen, publish=publish, url=url and url[0])

    def node(self, access_point, path, *arguments):
        return self.start("node", "--ap", getattr(access_point, "listen", access_point), "--file", path, *arguments)

    def wake_gate(self, wake, url, name, *arguments, listen=ANY):
        """The process gets a `uri`, where it listens."""
        process = self.start("wake-gate", "--listen", listen, "--wake", wake, "--ap", url, "--name", name, *arguments)
        wait_for(lambda: "listens on" in process.log() or process.poll() is not None, what="the gate")
        assert process.poll() is None, process.log()
        process.uri = re.search(r"listens on (\S+),", process.log())[1]
        return process

    def subscriber(self, access_point, **more):
        return self.enter_context(Subscriber(access_point.publish, **more))

    def socket(self, kind):
        context = zmq.Context()
        self.callback(context.destroy, linger=0)
        made = context.socket(kind)
        made.rcvtimeo = 10_000
        return made

    def peer(self, access_point, name=None, keys=None):
        """A bare DEALER. With a name, it has said hello."""
        dealer = self.socket(zmq.DEALER)
        if keys is not None:
            keys.apply(dealer)
        dealer.connect(access_point.listen)
        if name is not None:
            dealer.send(wire.encode(wire.Hello(name, 1, 0.0, False)))
        return dealer
