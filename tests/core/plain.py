"""The C kernels again, written for reading."""

from collections import deque

import numpy as np

WORD = 2**32


def random_at(counter):
    bits = counter * 0x9E3779B9 % WORD
    bits = (bits ^ bits >> 16) * 0x85EBCA6B % WORD
    bits = (bits ^ bits >> 13) * 0xC2B2AE35 % WORD
    return bits ^ bits >> 16


def random_below(counter, bound):
    return random_at(counter) * bound // WORD


def loads(times, window, alpha, highest):
    """(r − r_min) / (r_max − r_min) for each event, with r in events a window."""
    recent, clock, lowest, result = deque(), 0, 1.0, []
    for time in times:
        if abs(time - clock) >= window:
            recent.clear()
            clock = time
        clock = max(clock, time)
        recent.append(clock)
        while recent[0] <= clock - window:
            recent.popleft()
        rate = len(recent)
        highest = rate if rate > highest else alpha * highest
        lowest = rate if rate < lowest else lowest / alpha
        load = (rate - lowest) / (highest - lowest) if highest > lowest else 0
        result.append(min(max(load, 0), 1))
    return result


def kept_by_load(event_loads, ceiling, floor, counter):
    ceiling, floor = np.float32(ceiling), np.float32(floor)
    return [
        index
        for index, load in enumerate(event_loads)
        if (random_at(counter + index) >> 8) / 2**24 < float(ceiling - load * (ceiling - floor))
    ]


def kept_by_count(count, keep, counter):
    kept = []
    for index in range(count):
        if random_below(counter + index, count - index) < keep - len(kept):
            kept.append(index)
    return kept


def scatter(palette, start, spacing, counter, count):
    return [
        (
            start + int(index * spacing),
            *palette[(random_at(counter + index) >> 16) * len(palette) >> 16][1:],
        )
        for index in range(count)
    ]


def rested(events, period):
    last_kept, mask = {}, []
    for t, x, y, _ in events:
        mask.append((x, y) not in last_kept or abs(t - last_kept[x, y]) >= period)
        if mask[-1]:
            last_kept[x, y] = t
    return mask


def supported(events, window):
    fired, mask = {}, []
    for t, x, y, _ in events:
        around = [(x + i, y + j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
        mask.append(any(t - fired[pixel] <= window for pixel in around if pixel in fired))
        fired[x, y] = t
    return mask


def cool(events, interval, allowance=250_000):
    booked, mask = {}, []
    for t, x, y, _ in events:
        ahead = max(booked.get((x, y), t) - t, 0)
        mask.append(ahead <= allowance)
        booked[x, y] = t + min(ahead + interval, 2 * allowance)
    return mask
