"""Another program's hold on a file: a real one on Windows, and elsewhere a network drive's."""

import errno
import os
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

from beambench.data import saving


@contextmanager
def held(path, *, shared=True, briefly=False):
    """Nobody may delete or replace the file, nor open it unless it is `shared`.

    A hold that lasts `briefly` ends when beambench first waits. Its waits take no real time.
    """
    waited = []

    def sleep(seconds):
        waited.append(seconds)
        if briefly:
            hold.close()

    clock = SimpleNamespace(sleep=sleep, monotonic=lambda: time.monotonic() + sum(waited))
    with patch.object(saving, "time", clock), ExitStack() as hold:
        if sys.platform == "win32":
            import _winapi as api

            sharing = 3 if shared else 0  # for reading and writing, but never for deleting
            handle = api.CreateFile(
                str(path), api.GENERIC_READ, sharing, 0, api.OPEN_EXISTING, 0, 0
            )
            hold.callback(api.CloseHandle, handle)
        else:
            hold.callback((paths := {path.resolve()}).clear)
            for name in ("replace", "rename", "unlink", *([] if shared else ["open"])):
                hold.enter_context(patch.object(Path, name, _barred(getattr(Path, name), paths)))
        yield waited


def _barred(method, paths):
    def refusing(*arguments, **keywords):
        if any(isinstance(each, Path) and each.resolve() in paths for each in arguments):
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY), str(arguments[0]))
        return method(*arguments, **keywords)

    return refusing
