"""Every request here goes to the server that the test itself started."""

import json
import signal
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

import bayes_rr as rr
from bayes_rr.editor.server import MAX_REQUEST_BYTES, EditorServer

SITES = [{"name": n, "kind": k, "flags": [], "x": 0, "y": 0} for n, k in (("R", "release"), ("G", "gate"))]
SAVE = {"action": "save", "drawing": {"sites": SITES, "edges": [["R", "G"]]}}


def send(url, method="POST", name="request", body=None, path=None, **changes):
    address = urlsplit(url)
    headers = {"Origin": f"http://{address.netloc}", "Content-Type": "application/json"}
    headers |= {key.replace("_", "-"): value for key, value in changes.items()}
    connection = HTTPConnection(address.netloc, timeout=10)
    connection.request(method, path or address.path + name, body, {k: v for k, v in headers.items() if v is not None})
    with connection.getresponse() as response:
        return response.status, response.read().decode(), response.headers


def test_it_listens_on_loopback_and_writes_only_its_file(serve, tmp_path):
    server = serve(tmp_path / "study.toml")
    assert server.socket.getsockname()[0] == "127.0.0.1"
    other = str(tmp_path / "other.toml")
    assert send(server.url, body=json.dumps({**SAVE, "path": other, "file": other}))[:2] == (200, "{}")
    assert [each.name for each in tmp_path.iterdir()] == ["study.toml"]
    with pytest.raises(rr.InputError, match="Choose another --port"):
        EditorServer(server.document, server.server_port)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"Origin": "https://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": None}, 403),
        ({"Host": "elsewhere.example", "Origin": "http://elsewhere.example"}, 403),
        ({"path": "/request"}, 403),
        ({"path": "/wrong-token/request"}, 403),
        ({"Content_Type": "text/plain"}, 415),
        ({"Content_Length": str(MAX_REQUEST_BYTES + 1), "body": None}, 413),
        ({"body": "{"}, 400),
        ({"name": "editor.js"}, 404),
    ],
)
def test_other_requests_are_refused(changes, status, serve, tmp_path):
    assert send(serve(tmp_path / "study.toml").url, **{"body": json.dumps(SAVE), **changes})[0] == status
    assert not list(tmp_path.iterdir())


def test_it_serves_only_its_own_three_files_and_they_need_no_network(serve, tmp_path):
    (tmp_path / "study.toml").write_text('model = "network"\n')
    url = serve(tmp_path / "study.toml").url
    for name in ("", "editor.js", "editor.css"):
        status, text, headers = send(url, "GET", name, Origin=None)
        assert status == 200
        assert "://" not in text.replace("http://www.w3.org/2000/svg", "")
        assert headers["Content-Security-Policy"].startswith("default-src 'none'")
        assert "Access-Control-Allow-Origin" not in headers
    assert send(url, "GET", "", Origin="https://elsewhere.example")[0] == 403
    assert [send(url, "GET", name)[0] for name in ("study.toml", "../study.toml", "../server.py")] == [404] * 3


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C cannot be sent to one process on Windows")
def test_the_command_serves_until_ctrl_c(tmp_path):
    # A test run in the background inherits an ignored Ctrl-C, so the usual handler is put back.
    code = "import signal; signal.signal(2, signal.default_int_handler); from bayes_rr.cli import main; main()"
    command = [sys.executable, "-c", code, "design", str(tmp_path / "study.toml"), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert send(process.stdout.readline().split()[-1], body=json.dumps(SAVE))[0] == 200
            process.send_signal(signal.SIGINT)
            assert process.wait(10) == 0
        finally:
            process.kill()
    assert list(rr.load_study(tmp_path / "study.toml").parameters().index) == ["lambda[R,G]"]
