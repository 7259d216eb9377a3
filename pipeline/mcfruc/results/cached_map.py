"""Making tables and figures on all cores, and only if the cache lacks them."""

import base64
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from importlib import metadata
from itertools import islice
from typing import Any

from mcfruc.common.errors import ignore
from mcfruc.common.files import digest
from mcfruc.common.pool import ProcessPool
from mcfruc.common.version import WHOLE_PACKAGE, source_checksum
from mcfruc.results.cache import Cache

_LIBRARIES = ("numpy", "scipy", "pandas", "matplotlib", "pillow")
_BYTES = "base64 bytes"


@dataclass(frozen=True)
class Job:
    """Some calls whose results are cached together. A result is JSON, and may hold bytes too."""

    inputs: object
    """This is all that the results depend on, apart from our code, as JSON."""
    calls: Iterable[Callable[[], Any]]
    """The calls must be fit for pickling. They are not even listed if the job is cached."""


def cached_map(
    jobs: Iterable[Job],
    cache: Cache | None,
    pool: ProcessPool,
    progress: Callable[[float], None] = ignore,
) -> Iterator[list[Any]]:
    """Yield the results of each job's calls, in order. Without a cache, every call is made."""
    keyed = [(digest(job.inputs, _code_version()), job) for job in jobs]
    missing = {key: list(job.calls) for key, job in keyed if not (cache and cache.file(key))}
    calls = [call for job_calls in missing.values() for call in job_calls]

    def made() -> Iterator[Any]:
        for done, result in enumerate(pool.map(calls), 1):
            progress(done / len(calls))
            yield result

    results = made()
    for key, job in keyed:
        if key in missing:
            values = list(islice(results, len(missing.pop(key))))
            if cache:
                _store(cache, key, values)
            yield values
        elif cache and (path := cache.file(key)):
            yield json.loads(path.read_bytes(), object_hook=_decode_bytes)
        else:  # The cache has lost it meanwhile.
            yield [call() for call in job.calls]


def _store(cache: Cache, key: str, values: list[Any]) -> None:
    path = cache.temporary_path()
    path.write_bytes(json.dumps(values, default=_encode_bytes).encode())
    cache.put(key, {}, path)


def _encode_bytes(data: bytes) -> dict[str, str]:
    return {_BYTES: base64.b64encode(data).decode()}


def _decode_bytes(mapping: dict[str, Any]) -> object:
    return base64.b64decode(mapping[_BYTES]) if _BYTES in mapping else mapping


@cache
def _code_version() -> list[str]:
    return [source_checksum(WHOLE_PACKAGE), *map(metadata.version, _LIBRARIES)]
