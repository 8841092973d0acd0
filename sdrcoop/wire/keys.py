"""CURVE keys, and which addresses need them."""

import ipaddress
import logging
import os
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.auth import load_certificate
from zmq.utils import z85

from sdrcoop.errors import InputError

logger = logging.getLogger(__name__)

_ADDRESS = re.compile(r"tcp://(\[[0-9a-fA-F:.]+\]|[\w.*-]+):(\d{1,5}|\*)")


@dataclass(frozen=True)
class KeyPair:
    public: bytes
    secret: bytes = field(repr=False)


def is_loopback(address: str) -> bool:
    """Whether a `tcp://HOST:PORT` address stays on this machine. No name is looked up."""
    match = _ADDRESS.fullmatch(address)
    if match is None or (match[2] != "*" and int(match[2]) > 65535):
        raise InputError(f"{address!r} is not an agent's address. Write it as tcp://HOST:PORT.")
    try:
        return ipaddress.ip_address(match[1].strip("[]")).is_loopback
    except ValueError:
        return match[1] == "localhost"


def make_keys(folder: str | os.PathLike[str], name: str) -> tuple[Path, Path]:
    """Write NAME.key (public) and NAME.key_secret in ZeroMQ's certificate format, and return both paths."""
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise InputError(f"a key's name is letters, digits, '.', '_' and '-', not {name!r}.")
    paths = Path(folder, f"{name}.key"), Path(folder, f"{name}.key_secret")
    for path in paths:
        if path.exists():
            raise InputError(f"{path} exists already. Choose another name, or remove it first.")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    text = f'curve\n    public-key = "{public}"\n'
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        # Not zmq.auth's writer: the secret must never be readable by others, even for a moment.
        paths[1].touch(0o600, exist_ok=False)
        _keep_private(paths[1])
        paths[1].write_text(f'{text}    secret-key = "{secret}"\n')
        paths[0].write_text(text)
    except OSError as error:
        raise InputError(f"cannot write keys in {folder}: {error.strerror}.") from error
    return paths


def _keep_private(path: Path) -> None:
    """See that only its owner can read the new, empty file at `path`."""
    if sys.platform == "win32":
        # Windows ignores a file's mode. This drops the inherited rights, and grants all to OWNER RIGHTS.
        icacls = Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32", "icacls.exe")
        command = [str(icacls), str(path.absolute()), "/inheritance:r", "/grant:r", "*S-1-3-4:F"]
        try:
            subprocess.run(command, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError) as error:
            path.unlink()
            raise InputError(
                f"cannot keep other users from reading {path}, because icacls failed. "
                "Choose a folder of your own on an NTFS drive."
            ) from error
    elif path.stat().st_mode & 0o077:
        logger.warning("other users can read %s, as its file system ignores permissions. Move it.", path)


def _load(path: str | os.PathLike[str]) -> tuple[bytes, bytes | None]:
    try:
        keys = load_certificate(path)
        if any(key is not None and len(z85.decode(key)) != 32 for key in keys):
            raise ValueError("a key has the wrong length")
    except OSError as error:
        raise InputError(f"cannot read the key file {path}. `sdrcoop keys` makes one.") from error
    except (ValueError, KeyError, IndexError) as error:
        raise InputError(f"{path} is not a key file. `sdrcoop keys` makes one.") from error
    return keys


def load_public_key(path: str | os.PathLike[str]) -> bytes:
    return _load(path)[0]


def load_key_pair(path: str | os.PathLike[str]) -> KeyPair:
    public, secret = _load(path)
    if secret is None:
        raise InputError(f"{path} holds only a public key. Give the .key_secret file here.")
    return KeyPair(public, secret)
