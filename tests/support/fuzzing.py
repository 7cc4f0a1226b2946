"""Reads files, as they are or mutated, under a cap on memory and on processor time.

    python -m support.fuzzing CASES SEED FILE...

With CASES at 0 each file is read as it is. Each outcome is a line of JSON, and a mutant that fails
is kept beside its file.
"""

import importlib
import json
import logging
import random
import re
import resource
import signal
import sys
import traceback
import warnings
from pathlib import Path

import psutil

from asapd.base.errors import UserError
from asapd.formats import FORMATS
from support.recordings import read_whole

SPARE_MEMORY = 768 << 20
PROCESSOR_SECONDS = 10  # for a file that takes milliseconds: this finds hangs, not slowness

_EDGES = [0, 1, *(2**bits + step for bits in (7, 15, 16, 31, 32, 63) for step in (-1, 0)), -1, -8]
_WORDS = [
    b"-1",
    b"0",
    b"99999",
    b"1e308",
    b"nan",
    b"inf",
    b"0.5",
    b"9" * 19,
    b"9" * 30,
    b"9" * 5000,
]
_MARKS = [*(bytes([mark]) for mark in b"\0\n\r\"',;#% ()<>"), "²".encode(), b"\xff\xfe"]


def mutate(data, chance):
    data = bytearray(data)
    for _ in range(chance.choice((1, 1, 2, 5))):
        # Sizes and offsets gather at the two ends of a file.
        size, near = len(data), int(chance.expovariate(1 / 150))
        at = chance.choice((near, size - near, chance.randint(0, size))) % (size + 1)
        match chance.randrange(9):
            case 0 | 1:
                data[at : at + 1] = bytes(byte ^ 1 << chance.randrange(8) for byte in data[at:][:1])
            case 2 | 3:
                width = chance.choice((1, 2, 4, 8))
                edge = chance.choice(_EDGES) % 256**width
                data[at : at + width] = edge.to_bytes(width, "little")
            case 4:
                data[at:] = bytes(chance.choice((0, 0, 600)))
            case 5:
                data[at : at + chance.randrange(9)] = chance.randbytes(chance.randrange(9))
            case 6:
                start = chance.randint(0, size)
                data[at:at] = data[start : start + near]
            case 7:
                data[at : at + chance.randrange(2)] = chance.choice(_MARKS)
            case 8:
                if number := re.compile(rb"\d+").search(data, at):
                    data[slice(*number.span())] = chance.choice(_WORDS)
    return bytes(data)


class _Hang(BaseException):
    pass


def _give_up(*_):
    raise _Hang


def outcome_of(path):
    signal.setitimer(signal.ITIMER_PROF, PROCESSOR_SECONDS)
    try:
        return "read", len(read_whole(path).events)
    except UserError as error:
        is_clear = str(error).startswith(f"{path}: ") and len(str(error).splitlines()) == 1
        return "refused" if is_clear else "failed", str(error)
    except (Exception, _Hang):
        return "failed", traceback.format_exc(-4)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def main(cases, seed, *files):
    for known in FORMATS:
        importlib.import_module(f"asapd.formats.{known.module}")
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)  # numpy's, of an overflow that nobody expected
    signal.signal(signal.SIGPROF, _give_up)
    cap = psutil.Process().memory_info().vms + SPARE_MEMORY
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))

    for file in map(Path, files):
        print(json.dumps([file.name, "whole", *outcome_of(file)]), flush=True)
        data = file.read_bytes()
        for case in range(int(cases)):
            mutant = file.with_name(f"{file.name}.{seed}.{case}")
            mutant.write_bytes(mutate(data, random.Random(mutant.name)))
            kind, detail = outcome_of(mutant)
            print(json.dumps([file.name, str(mutant), kind, detail]), flush=True)
            if kind != "failed":
                mutant.unlink()


if __name__ == "__main__":
    main(*sys.argv[1:])
