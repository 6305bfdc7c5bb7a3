"""Hashes, names, locks and writes that survive a crash."""

import errno
import fcntl
import hashlib
import os
import re
import secrets
import time
import unicodedata
from functools import lru_cache
from pathlib import Path

from filelock import BaseFileLock, FileLock

_COARSEST_STAMP_SECONDS = 2


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def remembered_sha256_of(path: Path) -> str:
    """Hashes again only if the file was touched. `lfm audit verify` relies on no such sign, and reads every byte."""
    status = path.stat()
    if time.time() - status.st_ctime < _COARSEST_STAMP_SECONDS:  # a second write could still get the same stamp
        return sha256_of(path)
    return _sha256_as_of(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))


@lru_cache(maxsize=1_024)
def _sha256_as_of(path: Path, _stamp: tuple[int, ...]) -> str:
    return sha256_of(path)


def slug(text: str) -> str:
    """Any text as a short, harmless part of a file name.

    >>> slug("../Süd Ost"), slug("北")
    ('sud-ost', 'x')
    """
    plain = unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower()
    return "-".join(re.findall("[a-z0-9]+", plain))[:40].rstrip("-") or "x"


def distinct_name(text: str) -> str:
    """A file name that no other text shares."""
    return f"{slug(text)}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:12]}"


def sync_descriptor(descriptor: int) -> None:
    """On macOS `fsync` stops at the drive's cache, which only `F_FULLFSYNC` empties. Some file systems lack it."""
    if full_sync := getattr(fcntl, "F_FULLFSYNC", None):
        try:
            fcntl.fcntl(descriptor, full_sync)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY, errno.EINVAL):
                raise
    os.fsync(descriptor)


def sync(path: Path) -> None:
    """Make a file's content, or a folder's list of names, survive a power cut."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        sync_descriptor(descriptor)
    finally:
        os.close(descriptor)


def replace_with(path: Path, content: bytes, scratch: Path, *, private: bool = False) -> None:
    """Readers see the old content or the new, never a part. `scratch` is a folder on the same file system."""
    scratch.mkdir(parents=True, exist_ok=True)
    temporary = scratch / f"{secrets.token_hex(8)}.tmp"
    try:
        temporary.touch(0o600 if private else 0o666)
        temporary.write_bytes(content)
        sync(temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def make_folder(folder: Path) -> None:
    """With its parents, and so that a power cut does not take it away again."""
    if not folder.is_dir():
        make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        sync(folder.parent)


def keep(path: Path, content: bytes, *, private: bool = False) -> None:
    """Write a whole file that survives a power cut. Only its owner can read a `private` one."""
    make_folder(path.parent)
    replace_with(path, content, path.parent, private=private)
    sync(path.parent)


def append_at(path: Path, data: bytes, end: int) -> None:
    """Put `data` after the first `end` bytes. Either all of it is on disk afterwards, or this raises and none is."""
    with path.open("ab", buffering=0) as file:
        try:
            file.truncate(end)
            while data:
                data = data[file.write(data) :]
            sync_descriptor(file.fileno())
            sync(path.parent)
        except OSError:
            file.truncate(end)
            raise


def lock(home: Path, name: str) -> BaseFileLock:
    """Excludes other processes and threads; the holder may take it again. It dies with its process."""
    (home / "locks").mkdir(parents=True, exist_ok=True)
    return FileLock(home / "locks" / f"{name}.lock", is_singleton=True)
