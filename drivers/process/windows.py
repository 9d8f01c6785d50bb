"""What only Windows needs: hearing that the process is about to end, and a folder's rights."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable
from ctypes import wintypes
from functools import cache
from pathlib import Path

assert sys.platform == "win32"

CTRL_C_EVENT, CTRL_BREAK_EVENT = 0, 1  # the other events of a console end the process
WM_CLOSE, WM_ENDSESSION = 0x10, 0x16
WINDOW_CLASS = "beambench"
# All access for the system and for whoever is logged on, inherited by the files in the folder.
SHARED_RIGHTS, DACL_SECURITY_INFORMATION = "D:(A;OICI;FA;;;SY)(A;OICI;FA;;;AU)", 4

_MESSAGE = wintypes.HWND, wintypes.UINT, wintypes.WPARAM, wintypes.LPARAM
_WindowProcedure = ctypes.WINFUNCTYPE(wintypes.LPARAM, *_MESSAGE)


class _WindowClass(ctypes.Structure):
    """WNDCLASSW."""

    _fields_ = (
        ("style", wintypes.UINT),
        ("procedure", _WindowProcedure),
        ("extra_bytes", ctypes.c_int * 2),
        ("instance_icon_cursor_background_menu", wintypes.HANDLE * 5),
        ("name", wintypes.LPCWSTR),
    )


def share_with_all_users(folder: Path) -> None:
    """Try to let every user change a folder's files, which by default only their maker may do."""
    security, rights = ctypes.windll.advapi32, ctypes.c_void_p()
    convert = security.ConvertStringSecurityDescriptorToSecurityDescriptorW
    if convert(SHARED_RIGHTS, 1, ctypes.byref(rights), None):
        security.SetFileSecurityW(str(folder), DACL_SECURITY_INFORMATION, rights)
        ctypes.windll.kernel32.LocalFree(rights)


def call_before_the_end(rescue: Callable[[], None]) -> None:
    """Call `rescue` if the console closes, the user logs off or the computer shuts down."""
    _watch_console(rescue)
    _watch_session(rescue)


@cache  # also keeps the handler alive
def _watch_console(rescue: Callable[[], None]) -> object:
    def on_event(event: int) -> bool:
        survived = event == CTRL_BREAK_EVENT and signal.getsignal(signal.SIGBREAK) != signal.SIG_DFL
        if not (event == CTRL_C_EVENT or survived):
            rescue()
        return False  # go on to the usual handler

    handler = ctypes.WINFUNCTYPE(wintypes.BOOL, wintypes.DWORD)(on_event)
    if not ctypes.windll.kernel32.SetConsoleCtrlHandler(handler, True):
        raise ctypes.WinError()
    return handler


@cache
def _watch_session(rescue: Callable[[], None]) -> None:
    """The end of a session is told to windows only, so keep a hidden one."""
    user32 = ctypes.WinDLL("user32")  # a copy, since types are set on it
    user32.DefWindowProcW.argtypes, user32.DefWindowProcW.restype = _MESSAGE, wintypes.LPARAM

    def on_message(window: int, message: int, ending: int, detail: int) -> int:
        if message == WM_CLOSE:  # from `taskkill` without /F, which asks as Ctrl-C does
            signal.raise_signal(signal.SIGINT)
            return 0
        if message == WM_ENDSESSION and ending:
            rescue()
        return int(user32.DefWindowProcW(window, message, ending, detail))

    def serve() -> None:
        kind = _WindowClass(procedure=_WindowProcedure(on_message), name=WINDOW_CLASS)
        user32.RegisterClassW(ctypes.byref(kind))
        # This fails where there is no desktop, and nobody can log off from that.
        window = user32.CreateWindowExW(0, WINDOW_CLASS, None, 0, 0, 0, 0, 0, *[None] * 4)
        message = ctypes.byref(wintypes.MSG())
        while window and user32.GetMessageW(message, None, 0, 0) > 0:
            user32.DispatchMessageW(message)

    threading.Thread(target=serve, name="end of the session", daemon=True).start()
