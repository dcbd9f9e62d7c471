"""CURVE keys, in ZeroMQ's certificate files."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeAlias

import zmq

from hilctl.errors import InputError

KeyFile: TypeAlias = str | Path

_MAX_BYTES = 10_000


@dataclass(frozen=True)
class Keys:
    """Our own pair, and the public keys of the other side: a server's clients, or the server."""

    public: bytes
    secret: bytes = field(repr=False)
    peers: frozenset[bytes]

    @classmethod
    def for_server(cls, key: KeyFile | None, allow: Iterable[KeyFile]) -> "Keys | None":
        """Each of `allow` is a client's public key, or a folder of them."""
        paths = [Path(allow)] if isinstance(allow, str | Path) else list(map(Path, allow))
        if key is None and not paths:
            return None
        files = [file for p in paths for file in (sorted(p.glob("*.key")) if p.is_dir() else [p])]
        if key is None or not files:
            raise InputError(
                "a server needs both its secret key (--key) and at least one client's public key "
                "(--allow). `hilctl keys` makes them."
            )
        return cls(*_pair(key), frozenset(_read(file)[0] for file in files))

    @classmethod
    def for_client(cls, key: KeyFile | None, server_key: KeyFile | None) -> "Keys | None":
        if key is None and server_key is None:
            return None
        if key is None or server_key is None:
            raise InputError("a client needs both its secret key and the server's public key.")
        return cls(*_pair(key), frozenset([_read(Path(server_key))[0]]))


def make_keys(name: KeyFile) -> tuple[Path, Path]:
    """Write NAME.key, to hand out, and NAME.key_secret, which only its owner can read."""
    public, secret = (key.decode() for key in zmq.curve_keypair())
    paths = Path(f"{name}.key"), Path(f"{name}.key_secret")
    if taken := [path for path in paths if path.exists()]:
        raise InputError(f"{taken[0]} exists, and a key is never overwritten.")
    shared = f'curve\n    public-key = "{public}"\n'
    texts = shared, f'{shared}    secret-key = "{secret}"\n'
    try:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        for path, text, mode in zip(paths, texts, (0o644, 0o600), strict=True):
            path.touch(mode, exist_ok=False)
            path.write_text(text)
    except OSError as error:
        raise InputError(f"{name}.key cannot be written: {error.strerror}.") from None
    return paths


def _pair(path: KeyFile) -> tuple[bytes, bytes]:
    public, secret = _read(Path(path))
    if secret is None:
        raise InputError(f"{path} holds only a public key. Give the .key_secret file.")
    return public, secret


def _read(path: Path) -> tuple[bytes, bytes | None]:
    from zmq.auth import load_certificate

    try:
        if path.stat().st_size > _MAX_BYTES:
            raise ValueError
        public, secret = load_certificate(path)
        zmq.curve_public(secret or public)  # it refuses what is not 40 characters of Z85
    except OSError as error:
        raise InputError(f"the key {path} cannot be read: {error.strerror or error}.") from None
    except (ValueError, IndexError, zmq.ZMQError):
        raise InputError(f"{path} is not a key from `hilctl keys`.") from None
    return public, secret
