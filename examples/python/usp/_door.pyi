from collections.abc import Callable

from ._tables import Input

def ask(
    words: tuple[str, ...], inputs: tuple[Input, ...], progress: Callable[[int], object], /
) -> tuple[bytes, bytes, tuple[tuple[str, bytes], ...], tuple[bytes, ...]]:
    """Returns why it failed, what it printed, its outputs by name, and its warnings."""
