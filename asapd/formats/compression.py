"""Decompression that fails on damage, and the errors that damaged binary data raises."""

import struct

import zstandard

# lz4 raises RuntimeError.
DAMAGE = (ValueError, KeyError, RuntimeError, struct.error, zstandard.ZstdError)


def unzstd(data: bytes) -> bytes:
    decompressor = zstandard.ZstdDecompressor().decompressobj()
    plain = decompressor.decompress(data)
    if not decompressor.eof:
        raise ValueError("the compressed frame is unfinished")
    return plain
