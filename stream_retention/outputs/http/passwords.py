"""HTTP basic authentication against bcrypt hashes."""

import hashlib
import secrets
import threading
from base64 import b64decode
from collections.abc import Mapping

import bcrypt

_BCRYPT_BYTES = 72  # The tools that make a hash leave out the rest of a password.


class Passwords:
    """The checker of users' passwords.

    A check takes tens of milliseconds, so a right password is checked only once.
    """

    def __init__(self, hashes: Mapping[str, str]) -> None:
        self._hashes = {user.encode(): hashed.encode() for user, hashed in hashes.items()}
        self._key = secrets.token_bytes(32)
        self._accepted: set[bytes] = set()
        self._checking = threading.Lock()  # Guesses get one processor at most.

    def accepts(self, authorization: str) -> bool:
        scheme, _, encoded = authorization.partition(" ")
        try:
            user, colon, password = b64decode(encoded.strip(), validate=True).partition(b":")
        except ValueError:
            return False
        if scheme.lower() != "basic" or not colon:
            return False
        password = password[:_BCRYPT_BYTES]
        digest = hashlib.blake2b(user + colon + password, key=self._key).digest()
        if digest in self._accepted:
            return True
        # An unknown user takes as long as a known one.
        hashed = self._hashes.get(user) or next(iter(self._hashes.values()))
        with self._checking:
            is_right = bcrypt.checkpw(password, hashed) and user in self._hashes
        if is_right:
            self._accepted.add(digest)
        return is_right
