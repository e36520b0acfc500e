import http.client
import json
from types import SimpleNamespace

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

import rdpatterns as rd
from rdpatterns.explorer.server import Server


@pytest.fixture(scope="module")
def server():
    server = Server()
    board = SimpleNamespace(leave=lambda viewer: viewer.close())
    server.start(
        SimpleNamespace(receive=lambda viewer, message: None, board=board, close=lambda: None)
    )
    yield server
    server.close()


def get(server, path="/?token={}", **headers):
    link = http.client.HTTPConnection("127.0.0.1", server.port, timeout=10)
    link.request("GET", path.format(server.address.partition("=")[2]), headers=headers)
    return link.getresponse()


def socket(server, **options):
    return connect(
        server.address.replace("http", "ws").replace("/?", "/live?"), proxy=None, **options
    )


def test_the_page_is_whole_and_may_load_nothing(server):
    response = get(server)
    assert (
        response.status == 200
        and "default-src 'none'" in response.headers["Content-Security-Policy"]
    )
    text = response.read().decode()
    assert "function mount" in text and "innerHTML" not in text and "https:" not in text


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [
        ("/", {}, 403),
        ("/?token=%C3%A9", {}, 403),
        ("/live?token=wrong", {}, 403),
        ("/?token={}", {"Host": "other.test"}, 403),
        ("/?token={}", {"Origin": "null"}, 403),
        ("/../server.py?token={}", {}, 404),
    ],
)
def test_other_requests_are_refused(server, path, headers, status):
    assert get(server, path, **headers).status == status


def test_the_socket_checks_the_origin_the_size_and_the_rate(server):
    with pytest.raises(InvalidStatus, match="403"):
        socket(server, origin="http://127.0.0.1:1")
    for messages, code in (
        (["x" * 40_000], 1009),
        ([json.dumps({"type": "reset"})] * 20_000, 1008),
    ):
        with socket(server) as link, pytest.raises(ConnectionClosed) as closed:
            for message in messages:
                link.send(message)
            link.recv(timeout=10)
        assert closed.value.rcvd.code == code


def test_a_port_in_use_and_a_wrong_option_name_the_fix(server):
    with pytest.raises(rd.Error, match="Choose another"):
        Server(server.port)
    with pytest.raises(rd.Error, match="no option 'out'"):
        rd.explore("allee", out="run.nc")
