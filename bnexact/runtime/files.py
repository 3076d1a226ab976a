"""Writing a file so that it is either whole or absent."""

import os
import stat
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

PARTIAL_SUFFIX = ".partial"
_USUAL_MODE = 0o666  # less the umask


def is_stream(path: str | os.PathLike[str]) -> bool:
    """A pipe or a device, which must be written to and never replaced."""
    path = os.path.expanduser(path)
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


def _copy_access(old: os.stat_result, source: Path, descriptor: int) -> None:
    """Give a new file the owner, group and mode of the one it replaces, and never more readers."""
    if sys.platform == "win32":  # it inherits its folder's access list
        return
    mode = stat.S_IMODE(old.st_mode) & 0o777
    with suppress(OSError):  # only root can give a file away
        os.fchown(descriptor, old.st_uid, -1)
    with suppress(OSError):
        os.fchown(descriptor, -1, old.st_gid)
    if os.fstat(descriptor).st_gid != old.st_gid:
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3  # its group gets what anyone had
    elif sys.platform == "linux":
        # With an access list, the group's bits are only a ceiling on the entries of that list.
        name = "system.posix_acl_access"
        with suppress(OSError):
            os.removexattr(descriptor, name)
        with suppress(OSError):
            os.setxattr(descriptor, name, os.getxattr(source, name))
    with suppress(OSError):  # some file systems have no modes
        os.fchmod(descriptor, mode)


@contextmanager
def atomic_write(path: str | os.PathLike[str], *, durable: bool = True) -> Iterator[BinaryIO]:
    """Open a scratch file that replaces ``path`` only once it is complete.

    A leading ``~`` is the home folder, and a file that is replaced keeps its permissions.
    ``durable`` also waits for the disk; a file with its own checksum can do without.
    """
    path = os.path.expanduser(path)
    if is_stream(path):
        with open(path, "wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    old = target.stat() if os.path.isfile(target) else None
    mode = _USUAL_MODE if old is None else old.st_mode & stat.S_IRUSR | stat.S_IWUSR
    try:
        with open(scratch, "xb", opener=partial(os.open, mode=mode)) as file:
            if old is not None:
                _copy_access(old, target, file.fileno())
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:
        if error.filename == str(scratch):
            raise OSError(error.errno, error.strerror, path) from None
        raise
    finally:
        scratch.unlink(missing_ok=True)
