"""Who may see the page and key the radios, and for how long."""

import http.client
import time
from contextlib import closing

import pytest
from tornado.httpclient import HTTPClientError

from sdrcoop.errors import InputError
from sdrcoop.monitor import permit as permits
from sdrcoop.monitor import server as servers
from sdrcoop.monitor.permit import Permit
from sdrcoop.monitor.server import Server
from sdrcoop.monitor.view import Status, View
from tests.monitor.pages import Page
from tests.support import wait_for


class Still:
    view = View("still", "simulated", "Simulated radios")

    def __init__(self):
        self.choices = []

    def status(self):
        return Status("listening", "Listening only")

    def choose(self, choices):
        self.choices.append(choices)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(servers, "_BEAT_S", 0.01)
    with Server(Still(), Permit()) as running:
        yield running


def get(server, path="/", method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", server.port, timeout=30)) as connection:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.read()
        return response


def test_it_binds_loopback_and_names_a_port_that_is_taken(server):
    assert server._socket.getsockname() == ("127.0.0.1", server.port)
    with pytest.raises(InputError, match=f"port {server.port}.*--port"):
        Server(Still(), None, server.port)


def test_other_host_names_are_refused_and_a_tunnels_port_is_not(server):
    for host in ("localhost:9000", "127.0.0.1:1", "[::1]:8000", "LOCALHOST"):
        assert get(server, Host=host).status == 200
    for host in ("lab.example", "localhost.example", "127.0.0.1.example:80", "x.localhost", "localhost:80.x"):
        assert get(server, Host=host).status in (400, 403)
    with Page(server.url, Host="localhost:9000", Origin="http://localhost:9000") as page:
        page.send("transmit")
        wait_for(server.permit.current)


def test_another_origin_is_refused_even_with_the_token(server):
    own = f"127.0.0.1:{server.port}"
    for host, origin in [
        (own, "http://lab.example"),
        (own, "null"),
        (own, f"http://127.0.0.1:{server.port + 1}"),
        (own, f"https://{own}"),
        ("lab.example", "http://lab.example"),
    ]:
        assert get(server, Host=host, Origin=origin).status == 403
        with pytest.raises(HTTPClientError, match="403"), Page(server.url, Host=host, Origin=origin):
            pass


@pytest.mark.parametrize("query", ["", "?token=", "?token=wrong", "?token=%ff%00"])
def test_a_page_without_the_token_can_watch_and_stop_but_not_transmit(server, query):
    with Page(server.url.partition("?")[0] + query) as page:
        page.send("transmit")
        page.send("choose", tx="a")
        page.wait_beats(3)
        assert (page.beat["control"], server.permit.current(), server.source.choices) == ("denied", None, [])
        with Page(server.url) as owner:
            owner.send("transmit")
            wait_for(server.permit.current)
            page.send("stop")
            wait_for(lambda: server.permit.current() is None, 10)


def test_only_its_own_files_are_served_and_under_a_strict_policy(server):
    policy = get(server).getheader("Content-Security-Policy")
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy
    assert get(server, "/plotly.min.js").status == 200
    assert [get(server, path).status for path in ("/../server.py", "/%2e%2e/server.py")] == [404, 404]
    assert get(server, method="POST").status == 405
    assert not any(server.token.encode() in content for _, content in server.assets.values())


def test_the_permit_ends_with_the_last_page_that_saw_it_granted(server):
    with Page(server.url) as desk, Page(server.url) as phone, Page(server.url.partition("?")[0]):
        desk.send("transmit")
        wait_for(server.permit.current)
        with Page(server.url) as reloaded:
            desk.close()
            phone.wait_beats()
            assert server.permit.current()
            phone.close()
            wait_for(lambda: server.permit.current() is None, 2)
            reloaded.wait_beats()
            assert server.permit.current() is None


def test_a_page_that_stalls_is_dropped(server, monkeypatch):
    with Page(server.url) as page:
        page.send("transmit")
        wait_for(server.permit.current)
        monkeypatch.setattr(servers, "STALL_S", 0.2)
        page.answering = False
        wait_for(lambda: page.closed, 3)
        assert server.permit.current() is None


def test_the_permit_lapses_by_the_clock_and_a_late_answer_does_not_revive_it(monkeypatch):
    permit = Permit()
    permit.hear("page")
    permit.grant("page")
    assert permit.current() == 1
    monkeypatch.setattr(permits, "STALL_S", 0.01)
    time.sleep(0.02)
    permit.hear("page")
    monkeypatch.undo()
    assert permit.current() is None
    permit.grant("page")
    assert permit.current() == 2


@pytest.mark.parametrize("message", ["{", '{"do": "burn"}', '{"do": "choose", "choices": 1}', "x" * 10_000])
def test_a_malformed_message_ends_that_page_alone(server, message):
    with Page(server.url) as page:
        page.send("transmit")
        wait_for(server.permit.current)
        page.write(message)
        wait_for(lambda: page.closed and server.permit.current() is None, 10)
    assert get(server).status == 200
