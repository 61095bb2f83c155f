"""`InputError`, the error that users are meant to read, and helpers for its messages."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from itertools import islice


class InputError(ValueError):
    """An error in the user's input. Each argument is one message, which names a file or setting,
    the cause and the remedy.

    ``key`` is the config key that is at fault, where one is known; see `concerning`.
    """

    key: str | None = None

    def __str__(self) -> str:
        return "\n".join(map(str, self.args))


class UnopenedFile(InputError):
    """An `InputError` for a file that could not be opened at all. ``path`` names the file."""

    path = ""


@contextmanager
def concerning(key: str) -> Iterator[None]:
    """Blame this config key for an `InputError` inside the block, unless it has its key already."""
    try:
        yield
    except InputError as error:
        error.key = error.key or key
        raise


class Problems(list[str]):
    """A list of error messages, collected so that a user can fix them all at once."""

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Catch an `InputError` from the block, and add its messages to the list."""
        try:
            yield
        except InputError as error:
            self.extend(error.args)

    def stop(self, source: str = "") -> None:
        """Raise one `InputError` with the distinct messages, if any, each prefixed by
        ``source``.
        """
        if self:
            raise InputError(
                *((f"{source}: " if source else "") + one for one in dict.fromkeys(self))
            )


def some(items: Iterable[object], most: int = 3) -> str:
    """The first few items, quoted, for a message."""
    shown = [f"'{item}'" for item in islice(items, most + 1)]
    return ", ".join(shown[:most]) + (" and more" if len(shown) > most else "")


def counted(number: int, thing: str) -> str:
    """A number with its noun in the singular or plural, such as "1 SNP" or "2,000 SNPs"."""
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def instances(names: Collection[object], thing: str) -> str:
    """So many things with a few of their names: "the trait 'a'", or "2 traits, such as ...,"."""
    if len(names) == 1:
        return f"the {thing} {some(names)}"
    return f"{counted(len(names), thing)}, such as {some(names)},"


def nearest(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """The hint " Did you mean ...?" with the closest known word; empty if none is close."""
    by_lower = {name.lower(): name for name in known}
    match = get_close_matches(word.lower(), by_lower, n=1, cutoff=cutoff)
    return f" Did you mean '{by_lower[match[0]]}'?" if match else ""
