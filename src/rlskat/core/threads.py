"""Work on a stream of items in several threads, with the results in order."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def ordered_map(
    task: Callable[[_Item], _Result], items: Iterable[_Item], threads: int
) -> Iterator[_Result]:
    """As `map`, with at most ``threads`` + 1 items taken ahead of the caller.

    An error comes where `map` would raise it, after the results of all earlier items.
    """
    if threads <= 1:
        yield from map(task, items)
        return
    waiting, source = deque[Future[_Result]](), iter(items)
    with ThreadPoolExecutor(threads) as pool:
        while True:
            try:
                item = next(source)
            except StopIteration:
                break
            except Exception as error:
                waiting.append(failed := Future[_Result]())
                failed.set_exception(error)
                break
            waiting.append(pool.submit(task, item))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
