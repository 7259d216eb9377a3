import numpy as np
import pytest

from mcfruc.motion.bidirectional import STEADY, search_both_ways
from mcfruc.motion.sampling import make_pyramid
from motion import references
from support import real_lumas


def found_vectors(first, second):
    return references.unpacked(search_both_ways(make_pyramid(first), make_pyramid(second)).fields)


@pytest.mark.parametrize("motion", [(0, 0), (8, -4), (2, 6), (-5, 3), (13, 0), (-120, 88)])
def test_a_pan_is_found_to_a_quarter_pel_in_both_directions(motion):
    scene = references.Endless(references.texture(1, (300, 300)))
    first = scene.quarter(200, 200, 176).astype(np.uint8)
    second = scene.quarter(200 - motion[0], 200 - motion[1], 176).astype(np.uint8)
    forward, backward = found_vectors(first, second)[:, 6:-6, 6:-6]
    # Backwards the picture is filtered twice, so there the match is close, not exact.
    assert (backward == np.negative(motion)).all()
    assert (forward == motion).all(-1).mean() > 0.9
    assert np.abs(forward - motion).max() <= 1


def test_a_small_fast_object_before_a_still_background_is_followed():
    first, second = np.stack([references.texture(2, (96, 160)) // 8 + 150] * 2)
    first[32:48, 40:56] = second[40:56, 64:80] = references.texture(3, (16, 16)) // 4
    forward, backward = found_vectors(first, second)
    assert (forward[4:6, 5:7] == (96, 32)).all()
    assert (backward[5:7, 8:10] == (-96, -32)).all()
    assert not forward[:, 14:].any()


def offers(field, opposite):
    offered = field.copy()
    for row, column in np.ndindex(field.shape[:2]):
        vector = opposite[row, column]
        place = row + (vector[1] + 16) // 32, column + (vector[0] + 16) // 32
        if 0 <= place[0] < field.shape[0] and 0 <= place[1] < field.shape[1]:
            offered[place] = max(
                offered[place], -vector, key=lambda v: np.abs(v - field[place]).sum()
            )
    return offered


def walk(price, best, finest):
    step = 4
    for _ in range(10):
        (cost, _, (x, y)) = start = best
        sides = [price(v) for v in [(x + step, y), (x - step, y), (x, y + step), (x, y - step)]]
        best = min(best, *sides)
        if best == start and step == 2:
            break
        step = 2 if best == start else step
    if not finest or best != start:
        return best
    lean = [
        np.sign(behind - ahead) * (2 * abs(behind - ahead) > max(ahead, behind) - cost)
        for (ahead, _, _), (behind, _, _) in (sides[:2], sides[2:])
    ]
    return min(best, price((x + lean[0], y + lean[1])))


def sweep_field(source, other, field, opposite, costs, sweep, finest):
    offered, vectors = offers(field, opposite), field.reshape(-1, 2)
    drift = tuple(np.sort(vectors, 0)[len(vectors) // 2])
    for place in sorted(np.ndindex(field.shape[:2]), reverse=sweep % 2 == 1):
        if sweep and costs[place] < 4608:
            continue
        start, neighbours = tuple(field[place]), references.around(field, *place)

        def price(vector, place=place, neighbours=neighbours):
            cost = references.window_error(source, other, *place, vector)
            tie_break = vector[1] % 65536, vector[0] % 65536
            return cost + 9 * references.roughness(neighbours, vector), tie_break, vector

        best = price(start)
        for vector in [*neighbours, tuple(offered[place]), drift, (0, 0)]:
            best = min(best, price(vector)) if best[0] >= 768 else best
        if best[0] >= (2304 if finest else 1536) and not (sweep and best[2] == start):
            best = walk(price, best, finest)
        costs[place], _, field[place] = best


def plain_search(planes, finest=True):
    frames = [references.Endless(plane) for plane in planes]
    rows, columns = (-(-side // 8) for side in planes[0].shape)
    if max(planes[0].shape) > 64:
        coarse = plain_search([references.halved(plane) for plane in planes], finest=False)
        fields = 2 * coarse.repeat(2, 1).repeat(2, 2)[:, :rows, :columns]
    else:
        fields = np.zeros((2, rows, columns, 2), int)
        everywhere = [(x, y) for y in range(-32, 33, 4) for x in range(-32, 33, 4)]
        for way, *place in np.ndindex(2, rows, columns):
            costs = [
                references.window_error(frames[way], frames[1 - way], *place, v)
                + 5 * np.abs(v).sum()
                for v in everywhere
            ]
            fields[way, *place] = everywhere[np.argmin(costs)]
    costs = np.zeros((2, rows, columns), int)
    for sweep, way in np.ndindex(2 if finest else 3, 2):
        sweep_field(
            frames[way], frames[1 - way], fields[way], fields[1 - way], costs[way], sweep, finest
        )
    return fields


@pytest.mark.parametrize("kind", ["real", "noise", "extremes"])
def test_the_search_equals_its_reference(kind, monkeypatch):
    monkeypatch.setattr(
        "mcfruc.motion.bidirectional.guess_lighting", lambda *_: STEADY
    )  # As in the reference.
    planes = (
        real_lumas(7)[::6, 60:90, 40:110]
        if kind == "real"
        else getattr(references, kind)(4, (2, 15, 66))
    )
    np.testing.assert_array_equal(found_vectors(*planes), plain_search(planes))


def test_the_round_trips_and_the_trust_equal_their_reference():
    planes = real_lumas(7)[::6, 60:90, 40:110]
    motion = search_both_ways(*map(make_pyramid, planes))
    fields = references.unpacked(motion.fields)
    for way, row, column in np.ndindex(motion.fields.shape):
        vector = fields[way, row, column]
        lands = np.clip((row, column) + (vector[::-1] + 16) // 32, 0, (3, 8))
        miss = np.abs(vector + fields[1 - way, *lands]).sum()
        block = references.Endless(planes[way]).half(16 * column, 16 * row, 9)
        detail = sum(
            np.abs(near - block[:8:2, :8]).sum() for near in (block[:8:2, 1:], block[1::2, :8])
        )
        assert motion.misses[way, row, column] == miss
        assert motion.trust[way, row, column] == pytest.approx(
            (detail + 400) / 800 * 30 / (30 + miss)
        )
