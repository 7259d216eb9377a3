"""The fingerprint of a function follows its code and values, and not where it is kept."""

import os
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from mcfruc.fruc.fingerprint import fingerprint

HELPER = """
import functools
@functools.cache
def weight(): return 0.25
class Base:
    @property
    def kinds(self): return {"a", "b", "c", "d"}
    @staticmethod
    def scale(): return 1
"""
METHOD = """
import dataclasses, numpy as np
import helper
from helper import Base
@dataclasses.dataclass
class Net(Base):
    gain: float = 1.0
    def __call__(self, a, b, t):
        assert "a" in {"a", "b", "c"} and super().kinds
        return np.rint(a * helper.weight() * self.gain)
"""
PRINT = "import net; from mcfruc.fruc.fingerprint import *; print(fingerprint(net.Net()))"


@pytest.mark.slow
def test_it_is_the_same_in_another_folder_and_process_until_the_code_changes(tmp_path):
    def in_a_process(number, helper=HELPER, method=METHOD):
        (folder := tmp_path / str(number)).mkdir()
        (folder / "helper.py").write_text(helper)
        (folder / "net.py").write_text(method)
        env = os.environ | {"PYTHONHASHSEED": str(number)}
        return subprocess.check_output([sys.executable, "-c", PRINT], cwd=folder, env=env).strip()

    first = in_a_process(1)
    assert first and first == in_a_process(2, method=f"# A comment.\n{METHOD}")
    others = {
        in_a_process(3, helper=HELPER.replace("0.25", "0.5")),
        in_a_process(4, helper=HELPER.replace("return 1", "return 2")),
        in_a_process(5, helper=HELPER.replace('"d"', '"e"')),
        in_a_process(6, method=METHOD.replace("1.0", "2.0")),
        in_a_process(7, method=METHOD.replace("rint", "floor")),
    }
    assert len(others - {first, b""}) == 5


def test_it_follows_the_values_that_a_function_holds():
    def mix(a, b, t, weights):
        return mix(a, b, t, weights)

    first, same, other = (fingerprint(partial(mix, weights=np.full(3, w))) for w in (1, 1, 2))
    assert first == same != other
    assert fingerprint(partial(mix, weights=threading.Lock())) == ""
