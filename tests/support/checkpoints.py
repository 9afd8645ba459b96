"""Checkpoints that this release would not write."""

import hashlib
import struct


def as_format_99(path):
    content = path.read_bytes()[:-32]
    content = content[:16] + struct.pack("<I", 99) + content[20:]
    path.write_bytes(content + hashlib.sha256(content).digest())
