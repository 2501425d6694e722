"""UM-Bridge's protocol, version 1.0: JSON over HTTP, one sample a request."""

import json
import re
import time
from typing import Any

import numpy as np

from .._errors import SetupError
from .._types import Floats

# Free choices: long enough for a busy server, short enough to notice a dead one.
_CONNECT_SECONDS, _FIRST_PAUSE, _LONGEST_PAUSE, _REFUSALS = 10.0, 0.25, 30.0, 4
# A C++ server lets five connections wait to be accepted and ignores more, which the system repeats
# only after a second. So connecting is begun anew after this many seconds, a free choice, for a
# request that is small enough to be sent at once.
_FIRST_PATIENCE, _SMALL_BYTES = 0.02, 8192
# What a proxy or load balancer answers while the server behind it is busy or away.
_TRY_AGAIN = (408, 429, 502, 503, 504)
# These say that the request or the server is set up wrongly, not that one solve failed.
_PROTOCOL_ERRORS = ("InvalidInput", "InvalidOutput", "ModelNotFound", "UnsupportedFeature")
# The C++ servers put an exception's text into this header. From the load balancer, these texts say
# that it lost or could not start a job; and the next, what the job's own server answered.
_EXCEPTION = "EXCEPTION_WHAT"
_LOST_JOB = re.compile(
    r"(GET|POST) \w+ failed with error type '|Failed to run command: |Unable to open file: '.*url-"
)
_PASSED_ON = re.compile(r"Model server returned error of type (\w+)")
_NO_JOB = re.compile(r"Job script not found: |Model .* not found on server!|Model protocol version")
# The Python server writes its output with repr, which is JSON but for these words.
_NOT_JSON = {b"nan": b"NaN", b"-nan": b"NaN", b"inf": b"Infinity", b"None": b"null"}
_NOT_JSON_WORDS = re.compile(rb"-?\bnan\b|\binf\b|\bNone\b")


class NoAnswer(ConnectionError):
    """The server was not reached, which says nothing about the sample."""


class BadAnswer(SetupError):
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
        self._quickest = _CONNECT_SECONDS  # of the exchanges so far; connecting takes less

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url, self._timeout, self._retries)

    def ask(self, endpoint: str, member: str, request: dict[str, Any] | None = None) -> Any:
        """A question about the model, which a load balancer answers only once a job has started."""
        try:
            return self._member(endpoint, member, self._send(endpoint, request))
        except SolveFailed as error:
            raise BadAnswer(f"{error} to /{endpoint}; check the configs and its log") from None

    def evaluate(self, request: dict[str, Any]) -> Floats:
        """The output vectors end to end; null, which is how C++ servers write NaN, is NaN."""
        body = self._send("Evaluate", request)
        body = _NOT_JSON_WORDS.sub(lambda word: _NOT_JSON[word[0]], body)
        output = self._member("Evaluate", "output", body)
        try:
            return np.concatenate([np.array(vector, dtype=float) for vector in output])
        except (TypeError, ValueError):
            raise BadAnswer(f"{self.url} sent {output!r:.80}, not lists of numbers") from None

    def _send(self, endpoint: str, request: Any) -> bytes:
        """A fault of the transport is tried again, and never passes for the model's."""
        from urllib3 import exceptions

        for attempt in range(1, self._retries + 2):
            time.sleep(min(_FIRST_PAUSE * 2 ** min(attempt - 1, 9), _LONGEST_PAUSE) * (attempt > 2))
            try:
                status, exception, body = self._exchange(endpoint, request)
            except exceptions.HTTPError as error:
                fault = str(error)
                # A mistyped address should not take minutes to show.
                is_absent = isinstance(error, exceptions.ConnectTimeoutError)
                if is_absent and endpoint == "Info" and attempt >= _REFUSALS:
                    break
                continue
            if status in _TRY_AGAIN or (status == 500 and _LOST_JOB.match(exception)):
                fault = f"status {status}: {_excerpt(body) or exception[:200]}"
                continue
            self._check(status, exception, body)
            return body
        raise NoAnswer(
            f"the UM-Bridge server at {self.url} gave no answer in {attempt} attempt(s) ({fault}); "
            f"check that it and its jobs run, or raise timeout (now {self._timeout:g} s) or retries"
        )

    def _exchange(self, endpoint: str, request: Any) -> tuple[int, str, bytes]:
        """On a connection of its own: one that is kept open holds a thread of a C++ server."""
        from urllib3 import Timeout, exceptions

        body = b"" if request is None else json.dumps(request).encode()
        longest = patience = min(self._timeout, _CONNECT_SECONDS)
        if len(body) < _SMALL_BYTES and self.url.startswith("http:"):  # TLS takes its own time
            patience = min(max(self._quickest, _FIRST_PATIENCE), longest)
        while True:
            start = time.monotonic()
            try:
                response = self._pool.request(
                    "POST" if body else "GET",
                    f"{self.url}/{endpoint}",
                    body=body or None,
                    headers={"Content-Type": "application/json", "Connection": "close"},
                    timeout=Timeout(connect=patience, read=self._timeout),
                    retries=False,
                    redirect=False,
                )
            except exceptions.ConnectTimeoutError as error:
                if isinstance(error, exceptions.NewConnectionError) or patience == longest:
                    raise
                patience = min(2 * patience, longest)
            else:
                self._quickest = min(self._quickest, time.monotonic() - start)
                return response.status, response.headers.get(_EXCEPTION, ""), response.data

    def _check(self, status: int, exception: str, body: bytes) -> None:
        try:
            error = json.loads(body)["error"]
            kind, said = error["type"], f"{error['type']}: {error['message']}"
        except (ValueError, KeyError, TypeError):
            if status == 200:
                return
            kind = found[1] if (found := _PASSED_ON.match(exception)) else None
            said = f"status {status}: {_excerpt(body) or exception[:200]}"
        failed = status == 500 and kind not in _PROTOCOL_ERRORS and not _NO_JOB.match(exception)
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
