"""Drawing with rich, whose own escapes are the only ones that reach the terminal."""

from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import TextIO

from rich.console import Console, ConsoleOptions, RenderableType
from rich.segment import Segment
from rich.text import Text

from hilctl.terminal import guard_streams, unguarded
from hilctl.text import inert


class InertConsole(Console):
    """It writes past the stream's guard, so it guards each text that it draws."""

    def __init__(self, stream: TextIO, *, soft_wrap: bool = False) -> None:
        super().__init__(file=unguarded(stream), soft_wrap=soft_wrap, markup=False)

    def render(
        self, renderable: RenderableType, options: ConsoleOptions | None = None
    ) -> Iterable[Segment]:
        if isinstance(renderable, str):
            renderable = inert(renderable)
        elif isinstance(renderable, Text):
            renderable = renderable.copy()
            renderable.plain = inert(renderable.plain)
        return super().render(renderable, options)


@contextmanager
def showing(display: AbstractContextManager[object]) -> Iterator[None]:
    """A live display puts in streams of its own, which obey the escapes in what is printed."""
    with display:
        guard_streams()
        yield
