"""The CUSUM recursion, `S = max(0, S + step)`, with the same rounding however a series is cut up.

Arrays are `[time, side, lane]`, so that one step of all lanes is a few calls on adjacent numbers.
"""

import numpy as np

from spcflow.core.arrays import Floats

BLOCK = 96
"""Steps in each of the blocks that a long series is cut into."""
WIDE = 256
"""With this many lanes, numpy's cost for each call no longer matters."""
REPAIRS = 6


def accumulate(start: Floats, steps: Floats, limits: Floats | None, head_start: float) -> Floats:
    """Turn `steps` into the sums, in place, and return those to go on from.

    With `limits`, all sides of a lane go back to `head_start` after any of them exceeds the lane's limit.
    """
    length, _, lanes = steps.shape
    if lanes < WIDE and length >= 2 * BLOCK and length * lanes >= 32 * BLOCK:
        whole = length - length % BLOCK
        start = _in_blocks(start, steps[:whole], limits, head_start)
        steps = steps[whole:]
    return _in_turn(start, steps, limits, head_start)


def _in_turn(start: Floats, steps: Floats, limits: Floats | None, head_start: float) -> Floats:
    if steps.shape[2] < 12:
        return _one_by_one(start, steps, limits, head_start)
    floor = np.zeros_like(start, order="C")
    for sums in steps:
        np.maximum(np.add(sums, start, out=sums), floor, out=sums)
        start = sums if limits is None else np.where(np.maximum(sums[0], sums[-1]) > limits, head_start, sums)
    return start.copy()


def _one_by_one(start: Floats, steps: Floats, limits: Floats | None, head_start: float) -> Floats:
    """Plain Python, which beats numpy on a few lanes."""
    end = np.empty_like(start)
    for lane in range(steps.shape[2]):
        limit = np.inf if limits is None else float(limits[lane])
        first, last = float(start[0, lane]), float(start[-1, lane])
        firsts, lasts = [], []
        for one, other in zip(steps[:, 0, lane].tolist(), steps[:, -1, lane].tolist(), strict=True):
            first, last = first + one, last + other
            firsts.append(first := first if first > 0.0 else 0.0)
            lasts.append(last := last if last > 0.0 else 0.0)
            if first > limit or last > limit:
                first = last = head_start
        steps[:, 0, lane], steps[:, -1, lane] = firsts, lasts
        end[0, lane], end[-1, lane] = first, last
    return end


def _in_blocks(start: Floats, steps: Floats, limits: Floats | None, head_start: float) -> Floats:
    """Run blocks side by side from guessed starts, then rerun each whose guess was wrong.

    A CUSUM forgets its start at its first zero or restart, so a rerun seldom changes where a block ends.
    """
    length, sides, lanes = steps.shape
    count = length // BLOCK
    by_block = steps.reshape(count, BLOCK, sides, lanes).transpose(1, 2, 0, 3)
    blocks = np.ascontiguousarray(by_block).reshape(BLOCK, sides, count * lanes)
    tiled = None if limits is None else np.tile(limits, count)
    starts = np.zeros((sides, count * lanes))
    starts[:, :lanes] = start
    starts[:, lanes:] = _in_turn(
        starts[:, lanes:],
        blocks[BLOCK // 2 :, :, :-lanes].copy(),
        _part(tiled, slice(lanes, None)),
        head_start,
    )
    sums = blocks.copy()
    ends = _in_turn(starts, sums, tiled, head_start)

    def repair(first: int, stop: int) -> bool:
        wrong = (starts[:, first:stop] != ends[:, first - lanes : stop - lanes]).any(axis=0)
        chosen = first + np.flatnonzero(wrong)
        if chosen.size:
            starts[:, chosen], again = ends[:, chosen - lanes], blocks.take(chosen, axis=2)
            ends[:, chosen] = _in_turn(starts[:, chosen], again, _part(tiled, chosen), head_start)
            sums[:, :, chosen] = again
        return bool(chosen.size)

    if all(repair(lanes, count * lanes) for _ in range(REPAIRS)):
        for block in range(1, count):
            repair(block * lanes, (block + 1) * lanes)
    by_block[...] = sums.reshape(by_block.shape)
    return ends[:, -lanes:]


def _part(limits: Floats | None, lanes: slice | np.typing.NDArray[np.intp]) -> Floats | None:
    return None if limits is None else limits[lanes]
