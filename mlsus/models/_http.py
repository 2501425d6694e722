"""UM-Bridge's protocol, version 1.0: JSON over HTTP, one sample a request."""

import json
import re
from typing import Any

import numpy as np

from .._types import Floats

# Free choices: long enough for a busy server, short enough to notice a dead one.
_CONNECT_SECONDS, _QUESTION_SECONDS, _LONGEST_PAUSE = 10.0, 60.0, 30.0
# What a proxy or load balancer answers while the server behind it is busy or away.
_TRY_AGAIN = (408, 429, 502, 503, 504)
# These say that the request or the server is set up wrongly, not that one solve failed.
_PROTOCOL_ERRORS = ("InvalidInput", "InvalidOutput", "ModelNotFound", "UnsupportedFeature")
# The Python server writes its output with repr, which is JSON but for these words.
_NOT_JSON = {b"nan": b"NaN", b"-nan": b"NaN", b"inf": b"Infinity", b"None": b"null"}
_NOT_JSON_WORDS = re.compile(rb"-?\bnan\b|\binf\b|\bNone\b")


class NoAnswer(ConnectionError):
    """The server was not reached, which says nothing about the sample."""


class BadAnswer(ValueError):
    """The server refused the request, or does not speak the protocol."""


class SolveFailed(RuntimeError):
    """The model behind the server raised."""


class Server:
    def __init__(self, url: str, timeout: float, retries: int) -> None:
        import urllib3  # slow to load

        if not isinstance(url, str) or not re.match(r"https?://[^/\s]+", url):
            raise ValueError(f"url must look like 'http://localhost:4242', not {url!r:.80}")
        self.url, self._timeout, self._retries = url.rstrip("/"), timeout, retries
        self._pool = urllib3.PoolManager(maxsize=4096)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url, self._timeout, self._retries)

    def ask(self, endpoint: str, member: str, request: dict[str, Any] | None = None) -> Any:
        """A question about the model. A mistyped address should not take minutes to show."""
        patience = min(self._timeout, _QUESTION_SECONDS), min(self._retries, 3)
        try:
            return self._member(endpoint, member, self._send(endpoint, request, *patience))
        except SolveFailed as error:
            raise BadAnswer(f"{error} to /{endpoint}; check the configs and its log") from None

    def evaluate(self, request: dict[str, Any]) -> Floats:
        """The output vectors end to end; null, which is how C++ servers write NaN, is NaN."""
        body = self._send("Evaluate", request, self._timeout, self._retries)
        body = _NOT_JSON_WORDS.sub(lambda word: _NOT_JSON[word[0]], body)
        output = self._member("Evaluate", "output", body)
        try:
            return np.concatenate([np.array(vector, dtype=float) for vector in output])
        except (TypeError, ValueError):
            raise BadAnswer(f"{self.url} sent {output!r:.80}, not lists of numbers") from None

    def _send(self, endpoint: str, request: Any, timeout: float, retries: int) -> bytes:
        import urllib3

        retry = urllib3.Retry(
            retries,
            allowed_methods=None,
            status_forcelist=_TRY_AGAIN,
            backoff_factor=0.25,
            backoff_max=_LONGEST_PAUSE,
            respect_retry_after_header=False,
        )
        try:
            response = self._pool.request(
                "GET" if request is None else "POST",
                f"{self.url}/{endpoint}",
                body=None if request is None else json.dumps(request).encode(),
                headers={"Content-Type": "application/json"},
                timeout=urllib3.Timeout(connect=min(timeout, _CONNECT_SECONDS), read=timeout),
                retries=retry,
                redirect=False,
            )
        except urllib3.exceptions.HTTPError as error:
            raise NoAnswer(
                f"the UM-Bridge server at {self.url} gave no answer in {retries + 1} attempt(s) "
                f"({getattr(error, 'reason', error)}); check that it runs, or raise timeout "
                f"(now {timeout:g} s) or retries"
            ) from None
        self._check(response.status, response.data)
        return response.data

    def _check(self, status: int, body: bytes) -> None:
        try:
            error = json.loads(body)["error"]
            kind, said = error["type"], f"{error['type']}: {error['message']}"
        except (ValueError, KeyError, TypeError):
            if status == 200:
                return
            kind, said = None, f"status {status}: {_excerpt(body)}"
        failed = status == 500 and kind not in _PROTOCOL_ERRORS
        raise (SolveFailed if failed else BadAnswer)(f"the server at {self.url} answered {said}")

    def _member(self, endpoint: str, member: str, body: bytes) -> Any:
        try:
            return json.loads(body)[member]
        except (ValueError, KeyError, TypeError):
            raise BadAnswer(
                f"{self.url}/{endpoint} answered {_excerpt(body)!r}, which has no {member!r}; "
                "check that it is a UM-Bridge server"
            ) from None


def _excerpt(body: bytes) -> str:
    return " ".join(body[:200].decode(errors="replace").split())
