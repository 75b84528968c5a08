"""FRED as a source, against a server on the loopback address that answers as its CSV download does."""

import json
import os
import threading
import time
import traceback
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
            assert "macrozoo" not in self.headers["User-Agent"]
            answer = answers.pop(0)
            if answer == "hang":
                time.sleep(0.6)
                return
            status, content = (answer, b"<html>Error</html>") if isinstance(answer, int) else (200, answer)
            status, content = answer if isinstance(answer, tuple) else (status, content)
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
        monkeypatch.delenv("FRED_API_KEY", raising=False)
        monkeypatch.setattr(fred, "_RETRY", fred._RETRY.new(backoff_factor=0))
        yield answers, asked
        service.shutdown()


def test_a_series_is_fetched_once_and_again_on_request(server):
    answers, asked = server
    answers += [GOOD, b"DATE,UNRATE\r\n2020-01-01,3.5\r\n2020-02-01,.\r\n"]
    assert mz.read("fred:unrate")["UNRATE"].fillna(0).tolist() == [3.6, 0, 4.4]
    assert str(mz.prepare("fred:UNRATE").index[-1]) == "2020-03" and asked == ["/graph/fredgraph.csv?id=UNRATE"]
    assert mz.read("fred:UNRATE", refresh=True)["UNRATE"].fillna(0).tolist() == [3.5, 0]


@pytest.mark.parametrize("faults", [[503, 429], ["hang"]], ids=["busy", "silent"])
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
        ([GOOD[:45]], "the request failed"),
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


def test_with_a_key_the_api_is_used_and_the_key_is_kept_out_of_everything(server, tmp_path, monkeypatch):
    (answers, asked), key = server, "k" * 32
    monkeypatch.setenv("FRED_API_KEY", key)
    monkeypatch.setenv("MACROZOO_FRED_API_URL", os.environ["MACROZOO_FRED_URL"].replace("graph/fredgraph.csv", "api"))
    rows = [{"date": "2020-01-01", "value": "3.6"}, {"date": "2020-02-01", "value": "."}]
    answers.append(json.dumps({"observations": rows}).encode())
    table = mz.prepare("fred:UNRATE", trim=False)
    assert table["UNRATE"].tolist() == [3.6] and asked == [f"/api?series_id=UNRATE&api_key={key}&file_type=json"]
    assert key not in repr(table.attrs) + (tmp_path / "fred" / "UNRATE.csv").read_text()
    monkeypatch.setattr(fred, "_TIMEOUT_SECONDS", 0.1)
    for sent, message in (
        ([(400, b'{"error_message": "The value for variable api_key is not registered."}')], "does not accept the key"),
        ([(400, b'{"error_message": "The series does not exist."}')], "no series"),
        (["hang"] * 3, "request failed"),
    ):
        answers.extend(sent)
        with pytest.raises(mz.InputError, match=message) as refusal:
            mz.read("fred:UNRATE", refresh=True)
        assert key not in "".join(traceback.format_exception(refusal.value))
