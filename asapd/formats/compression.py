"""Decompression that fails on damage, and the errors that damaged binary data raises."""

import struct
from typing import Any

import lz4.frame
import zstandard

# lz4 raises RuntimeError.
DAMAGE = (ValueError, KeyError, RuntimeError, struct.error, zstandard.ZstdError)
_ZSTD_STEP = 4096  # bytes, which unpack to 128 MiB at most


def unpack_at_most(method: str, data: bytes, limit: int) -> bytes | None:
    """None if it holds over `limit` bytes. `method` is zstd, lz4 or bz2."""
    decompressor: Any
    if method == "zstd":  # which takes no limit
        decompressor = zstandard.ZstdDecompressor().decompressobj()
        parts, size = [], 0
        for start in range(0, len(data), _ZSTD_STEP):
            parts.append(decompressor.decompress(data[start : start + _ZSTD_STEP]))
            if (size := size + len(parts[-1])) > limit:
                return None
            if decompressor.eof:
                break
        plain = b"".join(parts)
    else:
        if method == "lz4":
            decompressor = lz4.frame.LZ4FrameDecompressor()
        elif method == "bz2":
            import bz2  # which some builds of Python lack

            decompressor = bz2.BZ2Decompressor()
        else:
            raise ValueError("no such compression")
        # lz4 allocates all that it is allowed, and never packs better than 255 to 1.
        # Events pack about 3 to 1, and fresh pages cost as much as the unpacking.
        most = min(limit, 256 * len(data)) if method == "lz4" else limit
        try:
            plain = decompressor.decompress(data, min(most, 4 * len(data)) + 1)
            if not decompressor.eof and len(plain) <= most:
                plain += decompressor.decompress(b"", most + 1 - len(plain))
        except OSError as error:
            raise ValueError("the compressed data is damaged") from error
        if len(plain) > limit:
            return None
    if not decompressor.eof:
        raise ValueError("the compressed frame is unfinished")
    return plain
