import errno
import os
import threading
from pathlib import Path

import pytest


@pytest.fixture
def stale_cache(monkeypatch):
    """NFS at its worst: each thread is a machine that never forgets a failed look-up in the cache.

    Returns the paths that were looked up.
    """
    missed, seen = set(), set()

    def remembering(look_up):
        def stale(path, *args, **options):
            if ".cache/cells/" not in str(path):
                return look_up(path, *args, **options)
            memory = threading.get_ident(), str(path)
            seen.add(str(path))
            try:
                if memory in missed:
                    raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
                return look_up(path, *args, **options)
            except FileNotFoundError:
                missed.add(memory)
                raise

        return stale

    monkeypatch.setattr(os, "stat", remembering(os.stat))
    monkeypatch.setattr(Path, "open", remembering(Path.open))
    return seen
