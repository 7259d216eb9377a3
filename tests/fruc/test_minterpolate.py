"""What is particular to the method `minterpolate`."""

import gc

import av

from mcfruc.fruc.minterpolate import Minterpolate
from support import real_lumas


def live_graphs():
    return sum(type(item) is av.filter.Graph for item in gc.get_objects())


def test_used_filters_do_not_pile_up():
    """Each of these filters holds over 30 MB, so a long clip would otherwise use up the memory."""
    first, _, second = real_lumas(3, (480, 256), clip="bikes")
    gc.collect()
    before = live_graphs()
    gc.disable()
    try:
        for _ in range(12):
            assert len(list(Minterpolate().between((first,), (second,), 2, [1]))) == 1
        assert live_graphs() - before < 5
    finally:
        gc.enable()
