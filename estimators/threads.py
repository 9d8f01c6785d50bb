"""The posterior's products are small: sharing them among threads costs more than it saves."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread for a while. It also serves as a decorator."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
