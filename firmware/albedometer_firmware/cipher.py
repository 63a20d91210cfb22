"""Secrecy for the pieces of an update, which hold passwords. The host runs this same code.

Encrypt-then-MAC, with HKDF-Expand (RFC 5869) of a random nonce as the key stream. That needs
nothing of a MicroPython build but SHA-256.
"""

from albedometer_firmware.signing import mac, same, subkey

NONCE_BYTES = 16
_FORMAT = b"\x01"
_HEAD_BYTES = len(_FORMAT) + NONCE_BYTES
_TAG_BYTES = 32


def masked(key: bytes, info: bytes, data: bytes) -> bytes:
    """Up to 8160 bytes, exclusive-ored with HKDF-Expand of `info`."""
    result, block = bytearray(data), b""
    for index in range(len(data)):
        if not index % 32:
            block = mac(key, block + info + bytes([index // 32 + 1]))
        result[index] ^= block[index % 32]
    return bytes(result)


def seal(key: bytes, station: str, plain: bytes, nonce: bytes) -> bytes:
    """`nonce` is NONCE_BYTES random bytes, never used before."""
    message = _FORMAT + nonce + masked(subkey(key, "stream", station), nonce, plain)
    return message + mac(subkey(key, "piece", station), message)


def unseal(key: bytes, station: str, sealed: bytes) -> bytes | None:
    """The plain text, or None unless the message is intact and was sealed with this key."""
    message, tag = sealed[:-_TAG_BYTES], sealed[-_TAG_BYTES:]
    if not same(mac(subkey(key, "piece", station), message), tag) or message[:1] != _FORMAT:
        return None
    return masked(subkey(key, "stream", station), message[1:_HEAD_BYTES], message[_HEAD_BYTES:])
