"""Other programs' locks on a serial port. Windows needs none, as it lets only one program in."""

import os
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

# Where minicom, picocom, screen and Java's serial libraries leave a file with their process id.
UUCP_FOLDERS = ("/run/lock", "/run/lock/lockdev", "/var/lock", "/var/spool/lock", "/var/spool/uucp")
TIOCGEXCL = 0x80045440  # Linux: has a program asked for the port to itself?


def claim_port(port: str, *, shared: bool = False) -> ExitStack:
    """Lock a port until the result is closed, or raise OSError if another program has locked it.

    With `shared`, a second instrument of this process may use it too.
    """
    path = Path(port)
    with ExitStack() as held:
        if sys.platform != "win32" and path.is_char_device():
            import fcntl

            # Opening a port raises DTR, which restarts many boards. So look first.
            if holder := _uucp_holder(path) or _listed_holder(path):
                raise OSError(f"it is locked by {holder}")
            descriptor = os.open(path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            held.callback(os.close, descriptor)
            try:
                kind = fcntl.LOCK_SH if shared else fcntl.LOCK_EX
                fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
            except BlockingIOError:
                raise OSError("it is locked by another program or instrument") from None
            exclusive = bytearray(4)
            if sys.platform == "linux":  # the system refuses every user but root by itself
                with suppress(OSError):
                    fcntl.ioctl(descriptor, TIOCGEXCL, exclusive)
            if any(exclusive):
                raise OSError("it is locked by another program")
        return held.pop_all()


def _uucp_holder(path: Path) -> str:
    names = set()
    for spelling in (path, path.resolve()):
        names |= {spelling.name, str(spelling).removeprefix("/dev/").replace("/", "_")}
    for file in (Path(folder, f"LCK..{name}") for folder in UUCP_FOLDERS for name in names):
        try:
            content = file.read_bytes()
        except OSError:
            if os.path.lexists(file):
                return f"the owner of {file}"
            continue
        first = b"".join(content.split()[:1])
        if first.isdigit():
            process = int(first)
        else:  # an older convention has the number in binary
            process = int.from_bytes(content, sys.byteorder) if len(content) == 4 else 0
        if _is_running(process):
            return f"process {process}, as {file} says"
    return ""


def _is_running(process: int) -> bool:
    try:
        os.kill(process, 0)  # sends nothing
    except PermissionError:  # another user's
        pass
    except (OSError, OverflowError):
        return False
    return process > 0


def _listed_holder(path: Path) -> str:
    """Linux lists every `flock` and `lockf` lock, with its process and its file."""
    if sys.platform == "linux":
        found = path.stat()
        file = f"{os.major(found.st_dev):02x}:{os.minor(found.st_dev):02x}:{found.st_ino}"
        with suppress(OSError):
            for line in Path("/proc/locks").read_text().splitlines():
                *_, process, locked_file, _start, _end = line.split()
                if locked_file == file and int(process) != os.getpid():
                    return f"process {process}" if int(process) > 0 else "another program"
    return ""
