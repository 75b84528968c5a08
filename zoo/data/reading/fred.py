"""Series from FRED, the St. Louis Fed's database, through its CSV download and a cache on disk."""

import datetime
import http.client
import os
import re
import tempfile
import time
import urllib.error
import urllib.request
from importlib.metadata import version
from pathlib import Path

from macrozoo.data.notices import notice
from macrozoo.kernels.cache import cache_folder
from macrozoo.kernels.errors import InputError

PREFIX = "fred:"

_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv"
_FRESH_SECONDS = 24 * 3600
_TIMEOUT_SECONDS = 20.0
_WAITS = (1.0, 3.0)
_MOST_BYTES = 20_000_000


def is_fred(source: object) -> bool:
    return isinstance(source, str) and source.lower().startswith(PREFIX)


def download(source: str, refresh: bool) -> bytes:
    code = source[len(PREFIX) :].strip().upper()
    if not re.fullmatch(r"[A-Z0-9_]{1,80}", code):
        raise InputError(f"{source!r} does not name one FRED series. Write its code, as in fred:UNRATE.")
    path = cache_folder() / "fred" / f"{code}.csv"
    try:
        kept, saved = path.read_bytes(), path.stat().st_mtime
    except OSError:
        kept, saved = b"", 0.0
    if _is_series(kept, code) and not refresh and time.time() - saved < _FRESH_SECONDS:
        return kept
    try:
        content = _fetch(code)
    except ConnectionError as error:
        if refresh or not _is_series(kept, code):
            raise InputError(
                f"Cannot get {code} from FRED: {error}. Check the network and any proxy, or download the series as "
                "CSV in a browser and give that file."
            ) from None
        notice(f"Cannot reach FRED ({error}), so {code} is the copy of {datetime.date.fromtimestamp(saved)}.")
        return kept
    _keep(path, content)
    return content


def _is_series(content: bytes, code: str) -> bool:
    return bool(re.match(rb"(\xef\xbb\xbf)?(observation_date|DATE),%b\r?\n\d" % code.encode(), content, re.IGNORECASE))


def _fetch(code: str) -> bytes:
    url = f"{os.environ.get('MACROZOO_FRED_URL') or _URL}?id={code}"
    request = urllib.request.Request(url, headers={"User-Agent": f"macrozoo/{version('macrozoo')}"})
    for wait in (0.0, *_WAITS):
        time.sleep(wait)
        try:
            content = _receive(request)
        except urllib.error.HTTPError as error:
            error.close()
            if error.code in (400, 404):
                raise InputError(f"FRED has no series {code}. Check the code on its website.") from None
            cause = f"it answered {error.code} {error.reason}"
            if error.code < 500 and error.code not in (408, 429):
                break
        except (OSError, http.client.HTTPException) as error:
            cause = str(getattr(error, "reason", error)) or type(error).__name__
        else:
            if _is_series(content, code):
                return content
            cause = "its answer is not that series, so the code may be wrong or a proxy in the way"
            break
    raise ConnectionError(cause)


def _receive(request: urllib.request.Request) -> bytes:
    """A socket's time-out restarts with every byte, so the whole answer has a deadline too."""
    deadline, content = time.monotonic() + 3 * _TIMEOUT_SECONDS, bytearray()
    with urllib.request.urlopen(request, timeout=_TIMEOUT_SECONDS) as answer:
        while chunk := answer.read1(1 << 16):
            content += chunk
            if time.monotonic() > deadline or len(content) > _MOST_BYTES:
                raise TimeoutError("its answer did not end")
        if len(content) < int(answer.headers.get("Content-Length") or 0):
            raise ConnectionError("its answer was cut short")
    return bytes(content)


def _keep(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".partial", delete=False) as unfinished:
            unfinished.write(content)
        Path(unfinished.name).replace(path)
    except OSError as error:
        notice(f"Cannot keep a copy in {path.parent}: {error.strerror}. Set MACROZOO_CACHE to another folder.")
