"""HMAC-SHA256 (RFC 2104), and JSON that is signed with it. The host runs this same code."""

import hashlib
import json


def mac(key: bytes, data: bytes) -> bytes:
    """The key may be up to 64 bytes long."""
    padded = bytearray(key + bytes(64 - len(key)))
    for pad in (0x36, 0x36 ^ 0x5C):  # the second undoes the first. In place, for a full heap.
        for index in range(64):
            padded[index] ^= pad
        state = hashlib.sha256(padded)
        state.update(data)
        data = state.digest()
    return data


def subkey(key: bytes, purpose: str, station: str) -> bytes:
    """HKDF-Expand (RFC 5869), so that a message serves one purpose and one station only."""
    return mac(key, f"{purpose} {station}\x01".encode())


def same(left: bytes, right: bytes) -> bool:
    """Takes as long wherever they differ."""
    return len(left) == len(right) and not sum(a ^ b for a, b in zip(left, right))


def sign(key: bytes, values: dict) -> bytes:
    text = json.dumps(values).encode()
    return text + b"\n" + mac(key, text).hex().encode()


def verified(key: bytes, message: bytes) -> dict | None:
    text = message[:-65]
    return json.loads(text) if same(b"\n" + mac(key, text).hex().encode(), message[-65:]) else None
