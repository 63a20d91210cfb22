import hashlib
import hmac

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

from albedometer_firmware import cipher, signing
from support.boards import run_script
from support.updates import KEY

NONCE = bytes(range(100, 116))
PLAIN = b"a password, and more than one block of key stream"


def expand(key, info, length):
    return HKDFExpand(hashes.SHA256(), length, info).derive(key)


def independently_sealed():
    stream = expand(expand(KEY, b"stream roof", 32), NONCE, len(PLAIN))
    message = b"\x01" + NONCE + bytes(a ^ b for a, b in zip(PLAIN, stream, strict=True))
    return message + hmac.digest(expand(KEY, b"piece roof", 32), message, hashlib.sha256)


def test_the_board_meets_the_rfc_vectors_and_agrees_with_openssl(tmp_path):
    said = run_script(
        tmp_path,
        f"""
        from albedometer_firmware import cipher, signing
        say(signing.mac(b"\\x0b" * 20, b"Hi There").hex())
        say(signing.mac(b"Jefe", b"what do ya want for nothing?").hex())
        key = bytes.fromhex("077709362c2e32df0ddc3f0dc47bba6390b6c73bb50f9c3122ec844ad7c2b3e5")
        say(cipher.masked(key, bytes(range(0xF0, 0xFA)), bytes(42)).hex())
        say(cipher.seal({KEY!r}, "roof", {PLAIN!r}, {NONCE!r}).hex())
        """,
        seconds=5,
    )
    assert said == [
        "b0344c61d8db38535ca8afceaf0bf12b881dc200c9833da726e9376c2e32cff7",  # RFC 4231, case 1
        "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843",  # case 2
        "3cb25f25faacd57a90434f64d0362f2a2d2d0a90cf1a5a4c5db02d56ecc4c5bf"
        "34007208d5b887185865",  # RFC 5869, case 1
        independently_sealed().hex(),
    ]


def variants(message):
    for index in range(len(message)):
        yield message[:index]
        yield message[:index] + bytes([message[index] ^ 1]) + message[index + 1 :]
    yield message + b"0"


def test_no_changed_or_shortened_piece_opens():
    sealed = independently_sealed()
    assert cipher.unseal(KEY, "roof", sealed) == PLAIN
    assert not any(cipher.unseal(KEY, "roof", altered) is not None for altered in variants(sealed))


def test_no_changed_or_shortened_offer_is_believed():
    signed = signing.sign(KEY, {"version": 5})
    assert signing.verified(KEY, signed) == {"version": 5}
    assert not any(signing.verified(KEY, altered) for altered in variants(signed))


@pytest.mark.parametrize(("key", "station"), [(KEY[::-1], "roof"), (KEY, "field"), (b"", "roof")])
def test_a_piece_opens_only_at_its_own_station(key, station):
    assert cipher.unseal(key, station, independently_sealed()) is None
