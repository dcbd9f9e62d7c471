"""Linear algebra on one thread.

An update is made of many small products. BLAS's threads spin while they wait for each other, so
on a busy computer they make it many times slower, and take the cores that a plant needs.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)  # finding the libraries takes milliseconds


@contextmanager
def one_thread() -> Iterator[None]:
    with _controller().limit(limits=1):
        yield
