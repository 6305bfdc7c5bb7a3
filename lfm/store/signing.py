"""The store's Ed25519 key, and records signed with it."""

import json
from collections.abc import Mapping
from pathlib import Path

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from lfm.store import files
from lfm.store.errors import StoreError

FOLDER = "keys"


def signed_bytes(record: Mapping[str, object]) -> bytes:
    """What a signature covers, in a form that any JSON library can write again.

    >>> signed_bytes({"b": "ü", "a": 1, "signature": "..."})
    b'{"a":1,"b":"\\\\u00fc"}'
    """
    rest = {key: value for key, value in record.items() if key != "signature"}
    return json.dumps(rest, sort_keys=True, separators=(",", ":")).encode()


def is_signed(record: Mapping[str, object]) -> bool:
    """Whether `signature` is right for the `public_key` in the record. Whose key that is, the caller must check."""
    try:
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(str(record["public_key"])))
        key.verify(bytes.fromhex(str(record["signature"])), signed_bytes(record))
    except (InvalidSignature, KeyError, ValueError):
        return False
    return True


def public_key(home: Path) -> str | None:
    """In hex; None until the store has signed something. An auditor's copy needs no more than this."""
    try:
        return (home / FOLDER / "signing.pub").read_bytes().decode("ascii", "replace").strip()
    except FileNotFoundError:
        return None


class Signer:
    """Makes the store's key if it has none."""

    def __init__(self, home: Path) -> None:
        path = home / FOLDER / "signing.pem"
        if public_key(home) is None:
            _make_key(home, path)
        try:
            key = serialization.load_pem_private_key(path.read_bytes(), None)
        except (OSError, ValueError, TypeError):
            key = None
        if not isinstance(key, Ed25519PrivateKey) or _in_hex(key) != public_key(home):
            # A new key would disown every receipt that was given.
            raise StoreError(f"the signing key {path} is missing, unreadable or not this store's; restore it")
        self._key = key
        self.public_key = _in_hex(key)

    def sign(self, record: Mapping[str, object]) -> dict[str, object]:
        keyed = {**record, "public_key": self.public_key}
        return {**keyed, "signature": self._key.sign(signed_bytes(keyed)).hex()}


def _in_hex(key: Ed25519PrivateKey) -> str:
    return key.public_key().public_bytes_raw().hex()


def _make_key(home: Path, path: Path) -> None:
    """The public half is written last: only with it has the store a key."""
    with files.lock(home, "keys"):
        if public_key(home) is None:
            key = Ed25519PrivateKey.generate()
            pem = key.private_bytes(
                serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            )
            files.keep(path, pem, private=True)
            files.keep(path.with_suffix(".pub"), f"{_in_hex(key)}\n".encode())
