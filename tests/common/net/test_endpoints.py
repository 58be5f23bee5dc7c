import socket

import pytest

from micscout.common.errors import MicscoutError
from micscout.common.net.endpoints import Endpoint
from micscout.common.net.resolver import Resolver
from network import names_resolve_to, wait_for


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [
        ("hub", "hub", 5555),
        (" tcp://My_hub.local:1/ ", "my_hub.local", 1),
        ("küche.local", "küche.local", 5555),
        ("[::1]:7", "::1", 7),
        ("*:0", "0.0.0.0", 0),
        ("[fe80::1%Wlan0]:7", "fe80::1%Wlan0", 7),
    ],
)
def test_addresses_as_people_type_them(text, host, port):
    assert Endpoint.parse(text) == Endpoint(host, port)


@pytest.mark.parametrize(
    "text",
    [
        "my hub:1",
        "hub\t2",
        "a;b",
        "a,b",
        "hub?x",
        "hub#2",
        "@hub",
        "a%b",
        "::1",
        "[::x]",
        "a..b",
        "hub:70000",
        "udp://a:1",
        "a:b",
        "tcp://a:1/path",
        "",
    ],
)
def test_what_is_no_address_is_refused(text):
    with pytest.raises(MicscoutError, match="is no address"):
        Endpoint.parse(text)


def test_a_zone_is_kept():
    number, name = socket.if_nameindex()[0]
    assert str(Endpoint.parse(f"[fe80::1%{name}]:7").resolved()) == f"tcp://[fe80::1%{number}]:7"


def test_both_families_are_tried_in_turn_and_one_that_answered_for_longer(monkeypatch):
    names_resolve_to(monkeypatch, ["::1", "127.0.0.1", "127.0.0.2"])
    resolver, tried = Resolver(Endpoint("hub", 1)), []
    wait_for(lambda: resolver.address)
    for attempt in range(14):
        tried.append(resolver.address.host)
        if attempt == 3:
            resolver.answered()
        resolver.failed()
    assert tried == ["127.0.0.1", "::1", "127.0.0.1", *["::1"] * 10, "127.0.0.1"]
