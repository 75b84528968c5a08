"""Series from FRED, the St. Louis Fed's database, through its API or its CSV download, and a cache on disk."""

import datetime
import os
import re
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import requests
from requests.adapters import HTTPAdapter, Retry

from macrozoo.data.notices import notice
from macrozoo.kernels.cache import cache_folder
from macrozoo.kernels.errors import InputError

PREFIX = "fred:"

_URL = "https://fred.stlouisfed.org/graph/fredgraph.csv"
_API = "https://api.stlouisfed.org/fred/series/observations"
_FRESH_SECONDS = 24 * 3600
_TIMEOUT_SECONDS = 20.0
_RETRY = Retry(2, backoff_factor=1, status_forcelist=(408, 429, 500, 502, 503, 504), raise_on_status=False)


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
    """As CSV. The library's own messages hold the address, and so the key: none is passed on."""
    mirror, api = (os.environ.get(name) for name in ("MACROZOO_FRED_URL", "MACROZOO_FRED_API_URL"))
    key = os.environ.get("FRED_API_KEY", "").strip() if api or not mirror else ""
    query = {"series_id": code, "api_key": key, "file_type": "json"} if key else {"id": code}
    try:
        with requests.Session() as session:
            session.mount(url := (api or _API) if key else (mirror or _URL), HTTPAdapter(max_retries=_RETRY))
            answer = session.get(url, params=query, timeout=_TIMEOUT_SECONDS)
    except requests.RequestException as error:
        raise ConnectionError(f"the request failed with a {type(error).__name__}") from None
    if key and answer.status_code == 400 and b"api_key" in answer.content:
        raise InputError("FRED does not accept the key in FRED_API_KEY. Correct it, or unset it.")
    if answer.status_code in (400, 404):
        raise InputError(f"FRED has no series {code}. Check the code on its website.")
    if not answer.ok:
        raise ConnectionError(f"it answered {answer.status_code}")
    content = answer.content
    if key:
        with suppress(ValueError, KeyError, TypeError):
            rows = (f"{row['date']},{row['value']}\n" for row in answer.json()["observations"])
            content = f"observation_date,{code}\n{''.join(rows)}".encode()
    if not _is_series(content, code):
        raise ConnectionError("its answer is not that series, so the code may be wrong or a proxy in the way")
    return content


def _keep(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".partial", delete=False) as unfinished:
            unfinished.write(content)
        Path(unfinished.name).replace(path)
    except OSError as error:
        notice(f"Cannot keep a copy in {path.parent}: {error.strerror}. Set MACROZOO_CACHE to another folder.")
