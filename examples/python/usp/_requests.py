"""From Python's arguments to a request. The options come from the library's own list."""

from __future__ import annotations

import functools
import json
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Union

from . import _door
from ._tables import Input, table_input

Progress = Union[bool, Callable[[int], object], None]
LABELLED = ("id", "group", "covariates", "keep", "long", "cluster", "strata", "facets")
QUIET_SECONDS = 2


class UspError(ValueError):
    """The data or the options cannot be used."""


class UspWarning(UserWarning):
    """Something that the user of a result should know."""


class Reply(NamedTuple):
    text: bytes
    files: dict[str, bytes]


@functools.cache
def options_of(command: str) -> dict[str, dict[str, Any]]:
    every = json.loads(_door.ask(("--help", "--json"), (), print)[1])["options"]
    return {option["name"].replace("-", "_"): option for option in every if command in option["commands"]}


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Replaces the file only once all is written."""
    draft = Path(f"{os.fspath(path)}.{os.getpid()}.tmp")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _word(value: Any) -> str:
    if isinstance(value, range) and value.step == 1 and value:
        return f"{value[0]}..{value[-1]}"
    if isinstance(value, Mapping):
        return ",".join(f"{key}={entry}" for key, entry in value.items())
    if isinstance(value, str) or not isinstance(value, Iterable):
        return str(value)
    entries = [str(entry) for entry in value]
    return ("|" if any("," in entry for entry in entries) else ",").join(entries)


def _input(name: str, value: Any, labelled: list[str]) -> Input:
    if isinstance(value, str) and ("\n" in value or (name == "syntax" and "~" in value.lstrip("~"))):
        value = value.encode()
    if isinstance(value, (str, os.PathLike)):
        value = Path(value).expanduser().read_bytes()
    if isinstance(value, (bytes, bytearray)) or hasattr(type(value), "__bytes__"):
        return name, bytes(value), 0, ()
    return table_input(name, value, labelled)


class _Ticker:
    """Shows a long fit's iterations on one line, or tells the user's function."""

    def __init__(self, wanted: Progress) -> None:
        self.wanted = wanted or (wanted is None and (sys.stderr.isatty() or "ipykernel" in sys.modules))
        self.began = time.monotonic()
        self.shown = False

    def __call__(self, iterations: int) -> None:
        if callable(self.wanted):
            self.wanted(iterations)
        elif self.wanted and time.monotonic() - self.began > QUIET_SECONDS:
            self.shown = True
            print(f"\rusp: iteration {iterations}  ", end="", file=sys.stderr, flush=True)


def ask(command: str, files: Mapping[str, Any], options: Mapping[str, Any], progress: Progress = None) -> Reply:
    """An output's option takes True, or a path to write it to as well."""
    options = {key: value for key, value in options.items() if value is not None and value is not False}
    labelled = ["id", *(name for key in LABELLED if key in options for name in _word(options[key]).split(","))]
    words, inputs = [command, *files], [_input(name, value, labelled) for name, value in files.items()]
    for key, value in options.items():
        option = options_of(command).get(key)
        if option is None:
            raise TypeError(f"{command} has no option {key}")
        is_list = option["value"] == "LIST" and isinstance(value, (str, list, tuple))
        if option["file"] == "input" and not is_list:
            inputs.append(_input(key, value, labelled))
        if option["file"] and not is_list:
            value = key
        words.append(f"--{option['name']}" if value is True else f"--{option['name']}={_word(value)}")
    ticker = _Ticker(progress)
    try:
        message, text, outputs, warned = _door.ask(tuple(words), tuple(inputs), ticker)
    finally:
        if ticker.shown:
            print(file=sys.stderr)
    for warning in warned:
        warnings.warn(warning.decode(errors="replace"), UspWarning, stacklevel=4)
    if message:
        raise UspError(message.decode(errors="replace"))
    for key, content in outputs:
        if options[key] is not True:
            write_whole(options[key], content)
    return Reply(text, dict(outputs))
