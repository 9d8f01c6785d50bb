"""Logging that cannot come between a driver and its instrument."""

import logging
from contextlib import suppress
from typing import Any


class _Harmless(logging.LoggerAdapter[logging.Logger]):
    def log(self, level: int, msg: object, *args: object, **options: Any) -> None:
        if self.logger.isEnabledFor(level):
            # A handler fails once its terminal has closed, and the RF must still go off then.
            with suppress(Exception):
                self.logger.log(level, msg, *args, stacklevel=2, **options)


def get_logger(name: str) -> logging.LoggerAdapter[logging.Logger]:
    """As `logging.getLogger`, but a handler's failure loses only the message."""
    return _Harmless(logging.getLogger(name))
