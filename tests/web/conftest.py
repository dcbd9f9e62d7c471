from contextlib import ExitStack

import pytest

from browser import browser
from harness import Process


@pytest.fixture(scope="module")
def page():
    with browser() as started:
        yield started


@pytest.fixture
def watch(page):
    with ExitStack() as stack:

        def start(*arguments):
            server = stack.enter_context(Process("watch", "--web", *arguments))
            page.open(server.first["url"])
            return server

        yield start
