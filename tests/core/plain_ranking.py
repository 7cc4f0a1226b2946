"""ranking.h again, written for reading, with times that never come round."""

import math
from itertools import product

import numpy as np

from core.plain import random_at


def coarse_log(value):
    fraction, exponent = math.frexp(value)
    return 8 * (exponent - 1) + int((2 * fraction - 1) * 8)


def ranks(events, resolution):
    fired, tiles, result, draws = {}, {}, [], 0
    for t, x, y, p in events:
        if not (0 <= x < resolution[0] and 0 <= y < resolution[1]):
            result.append(0)
            continue
        step = t // 256 + (t // 256 % 2**16 == 0)  # C keeps 0 for "never"
        ages = {
            (dx, dy): step - fired.get((x + dx, y + dy, p), -math.inf)
            for dx, dy in product((-1, 0, 1), repeat=2)
        }
        is_repeat = 0 <= ages.pop((0, 0)) < 120
        support = sum(0 <= age < 40 for age in ages.values())
        fired[x, y, p] = step
        if support < 2:
            result.append(support)
            continue

        count, epoch = tiles.get((x // 16, y // 16), (0, 0))
        halvings = t // 8192 - epoch
        if halvings != -1:
            count, epoch = count >> halvings if halvings >= 0 else 0, t // 8192
        tiles[x // 16, y // 16] = count + 1, epoch
        draw = (random_at(draws) >> 20) + 1
        draws += 1
        crowding = np.float32((count + 1) * draw * (8 if is_repeat else 1))
        result.append(max(255 - coarse_log(crowding), 2))
    return result
