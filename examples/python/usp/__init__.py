"""Item response, latent class and structural equation models.

Each function takes the options of `usp --help` as named arguments, with _ for -. Data are a data frame, a matrix, a
dict of columns, a path or a file's bytes. Tables come back as data frames if pandas is there, and else as rows.
"""

from __future__ import annotations

import html
import json
import os
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

from ._requests import Progress, UspError, UspWarning, ask, options_of, write_whole
from ._tables import frame_of, frame_of_csv

__all__ = ["Fit", "Model", "UspError", "UspWarning", "compare", "ifa", "lca", "load", "run", "sem"]
__version__ = metadata.version("usp")
_MOST_ROWS_SHOWN = 60


class Model:
    """A saved model, which the C library, the command, R and JavaScript load too."""

    def __init__(self, saved: bytes) -> None:
        self._saved = saved

    def __bytes__(self) -> bytes:
        if not self._saved:
            raise UspError("a range or ladder has no one model; fit the one that you choose")
        return self._saved

    def __repr__(self) -> str:
        return f"<usp.Model of {len(self._saved)} bytes>"

    def save(self, path: str | os.PathLike[str]) -> None:
        write_whole(path, bytes(self))

    def scores(self, data: Any, **options: Any) -> Any:
        """A row for each person. A data frame's index is kept, if its rows are the persons."""
        table = frame_of_csv(ask("score", {"model": self, "data": data}, options).text)
        if hasattr(data, "iloc") and "row" in table:
            table.index = data.index[table.pop("row") - 1]
        return table

    def simulate(self, persons: int = 1000, **options: Any) -> Any:
        """Answers drawn from the model."""
        return frame_of_csv(ask("simulate", {"model": self}, {"persons": persons, **options}).text)


class Fit(Model):
    """Every key of the command's JSON is an attribute, such as loglik, aic, findings and items.

    It refers to its data, from which `scores`, `vcov` and `report` work; so a pickle holds them, and `save` does not.
    """

    def __init__(self, command: str, data: Any, options: dict[str, Any], progress: Progress = None) -> None:
        counts = [options.get(key) for key in ("factors", "classes")]
        is_one = options.get("equal") != "ladder" and not any(isinstance(n, range) or ".." in str(n) for n in counts)
        reply = ask(command, {"data": data}, {"save": is_one, **options, "json": True}, progress)
        super().__init__(reply.files.get("save", b""))
        self.json: dict[str, Any] = json.loads(reply.text)
        self.files = reply.files
        self._request = command, data, {key: value for key, value in options.items() if key not in reply.files}

    def __getattr__(self, key: str) -> Any:
        try:
            return vars(self)["json"][key]
        except KeyError:
            raise AttributeError(f"this fit has no {key}") from None

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.json]

    @property
    def parameters(self) -> Any:
        """A row for each parameter, with its estimate and standard error."""
        return frame_of(self.__getattr__("parameters"))

    @property
    def fits(self) -> Any:
        """A row for each model of a range or ladder."""
        return frame_of(self.__getattr__("fits"))

    def scores(self, data: Any = None, **options: Any) -> Any:
        """Of new data, or else of the fit's own."""
        _, own, given = self._request
        shared = given.keys() & options_of("score").keys() - {"reference", "seed"} if data is None else set()
        return super().scores(own if data is None else data, **{**{key: given[key] for key in shared}, **options})

    def _output(self, key: str) -> bytes:
        """The same fit again, for an output that it was not asked for."""
        command, data, options = self._request
        if key not in self.files:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UspWarning)
                reply = ask(command, {"data": data}, {**options, key: True, "json": True})
            if json.loads(reply.text).get("loglik") != self.json.get("loglik"):
                raise UspError("the data have changed since the fit")
            self.files[key] = reply.files[key]
        return self.files[key]

    def vcov(self) -> Any:
        """The covariance matrix of the rows of `parameters`."""
        rows = [[float(cell) for cell in line.split(b",")] for line in self._output("vcov").splitlines()]
        return frame_of(rows)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Writes the HTML page of findings and figures."""
        write_whole(path, self._output("report"))

    def __repr__(self) -> str:
        j = self.json
        if "fits" in j:
            return "\n".join("{name}: log-likelihood {loglik:.2f}, BIC {bic:.1f}".format(**fit) for fit in j["fits"])
        lines = [f"usp {self._request[0]}, {j['model']}: {j['data']['persons']} persons, {j['data']['items']} items"]
        if j["loglik"] is not None:
            lines.append(f"log-likelihood {j['loglik']:.3f}, {j['n_free']} parameters, BIC {j['bic']:.1f}")
        return "\n".join([*lines, *(finding["text"] for finding in j["findings"][:_MOST_ROWS_SHOWN])])

    def _repr_html_(self) -> str:
        def row(tag: str, cells: Any) -> str:
            texts = ("" if cell is None else f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
            return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

        rows = self.json.get("parameters", [])
        keys = [key for key in (rows[0] if rows else ()) if any(each.get(key) is not None for each in rows)]
        body = "".join(row("td", map(each.get, keys)) for each in rows[:_MOST_ROWS_SHOWN])
        more = f"<p>.parameters has all {len(rows)} rows.</p>" if len(rows) > _MOST_ROWS_SHOWN else ""
        return "".join(f"<p>{html.escape(line)}</p>" for line in repr(self).splitlines()) + (
            f"<table>{row('th', keys)}{body}</table>{more}" if rows else ""
        )


def ifa(data: Any, *, progress: Progress = None, **options: Any) -> Fit:
    """Item factor analysis. `progress` may be False, or a function of the iteration that can raise to cancel."""
    return Fit("ifa", data, options, progress)


def lca(data: Any, *, progress: Progress = None, **options: Any) -> Fit:
    """Latent classes, profiles or skills; it needs `classes` or `q`."""
    return Fit("lca", data, options, progress)


def sem(data: Any, syntax: Any, *, progress: Progress = None, **options: Any) -> Fit:
    """A structural equation model, in lavaan's syntax."""
    return Fit("sem", data, {"syntax": syntax, **options}, progress)


def load(path: str | os.PathLike[str]) -> Model:
    """A saved model, or a CSV of published parameters. It is checked when it is used."""
    return Model(Path(path).read_bytes())


def run(command: str, *files: Any, **options: Any) -> dict[str, Any]:
    """Any command, such as link or recalibrate. Returns its JSON, with its outputs under "files"."""
    reply = ask(command, {f"input {i + 1}": file for i, file in enumerate(files)}, {**options, "json": True})
    return {**json.loads(reply.text), "files": reply.files}


def compare(*models: Model, nested: bool = False) -> Any:
    """A row for each fit of the same data, with AIC, BIC and likelihood ratios."""
    files = {f"model {i + 1}": model for i, model in enumerate(models)}
    return frame_of(json.loads(ask("compare", files, {"json": True, "nested": nested}).text)["fits"])
