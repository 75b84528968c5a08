"""FRED as a source, against a server on the loopback address that answers as its CSV download does."""

import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import macrozoo as mz
from macrozoo.data.reading import fred

GOOD = b"observation_date,UNRATE\n2020-01-01,3.6\n2020-02-01,\n2020-03-01,4.4\n"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Gives the list of answers to send, in turn, and the list of requests."""
    answers, asked = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            answer = answers.pop(0)
            if answer == "hang":
                time.sleep(0.6)
                return
            status, content = (answer, b"<html>Error</html>") if isinstance(answer, int) else (200, answer)
            self.send_response(status)
            self.send_header("Content-Length", str(len(GOOD if GOOD.startswith(content) else content)))
            self.end_headers()
            self.wfile.write(content)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as service:
        threading.Thread(target=service.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("MACROZOO_FRED_URL", f"http://127.0.0.1:{service.server_port}/graph/fredgraph.csv")
        monkeypatch.setenv("MACROZOO_CACHE", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(fred, "_WAITS", (0, 0))
        yield answers, asked
        service.shutdown()


def test_a_series_is_fetched_once_and_again_on_request(server):
    answers, asked = server
    answers += [GOOD, b"DATE,UNRATE\r\n2020-01-01,3.5\r\n2020-02-01,.\r\n"]
    assert mz.read("fred:unrate")["UNRATE"].fillna(0).tolist() == [3.6, 0, 4.4]
    assert str(mz.prepare("fred:UNRATE").index[-1]) == "2020-03" and asked == ["/graph/fredgraph.csv?id=UNRATE"]
    assert mz.read("fred:UNRATE", refresh=True)["UNRATE"].fillna(0).tolist() == [3.5, 0]


@pytest.mark.parametrize("faults", [[503, 429], [GOOD[:45], "hang"]], ids=["busy", "cut short, then silent"])
def test_passing_faults_are_retried(server, faults, monkeypatch):
    monkeypatch.setattr(fred, "_TIMEOUT_SECONDS", 0.5 if "hang" in faults else 20)
    server[0].extend([*faults, GOOD])
    assert len(mz.read("fred:UNRATE")) == 3


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ([404], "no series UNRATE"),
        ([500] * 3, "answered 500"),
        ([403], "answered 403"),
        ([b"<html>Sign in</html>"], "not that series"),
        ([GOOD.replace(b"UNRATE", b"GDP")], "not that series"),
    ],
)
def test_failures_are_named_and_never_cached(server, tmp_path, answers, message):
    server[0].extend(answers)
    with pytest.raises(mz.InputError, match=message):
        mz.read("fred:UNRATE")
    assert len(server[1]) == len(answers) and not list(tmp_path.rglob("*.csv"))


def test_an_old_copy_serves_with_a_notice_when_fred_does_not(server, tmp_path):
    server[0].extend([GOOD, 503, 503, 503])
    mz.read("fred:UNRATE")
    os.utime(tmp_path / "fred" / "UNRATE.csv", (1e9, 1e9))
    with pytest.warns(mz.DataNotice, match="is the copy of 2001-09"):
        assert len(mz.read("fred:UNRATE")) == 3


@pytest.mark.parametrize("source", ["fred:", "fred:../x", "fred:A&id=B", "fred:A,B"])
def test_only_a_code_is_sent(server, source):
    with pytest.raises(mz.InputError, match="does not name one FRED series"):
        mz.read(source)
    assert not server[1]
