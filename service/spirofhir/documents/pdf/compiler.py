"""A typst template and its data in, PDF/A-2 out.

A template lies beside this file and starts as `report.typ` does: it imports `page.typ`, which gives
it `data`, the page and the shared styles. Text travels as JSON, so it is never read as markup.
"""

import os
import re
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, timezone
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import cast

import orjson
import typst

from spirofhir.documents import wording
from spirofhir.documents.issuer import Issuer
from spirofhir.documents.pdf import fonts
from spirofhir.documents.plots.svg import FONT_MM, Label, Plot
from spirofhir.model.errors import ConfigurationError

WIDTH_MM = 186.0
"""Between the margins of `page.typ`."""
_TEMPLATES = Path(__file__).resolve().parent
_SUBJECT_EM, _IDENTIFIER_EM = 30, 26
_SPELLED_OUT = "[U+…] is the Unicode number of a character that the installed fonts lack."
_ANCHORS = {"start": 0.0, "middle": 0.5, "end": 1.0}
_TWO_PAGES = re.compile(rb"/Type\s*/Pages\s*/Count 2\b")
_per_thread = threading.local()
_threads = ThreadPoolExecutor(2, thread_name_prefix="typst")


@dataclass(frozen=True)
class Sheet:
    """The title, header and footer that frame the pages of a document."""

    title: str
    created_at: datetime
    subject: str
    """Whom or what it is about. Stands on every page, as do the fields below."""
    identifier: str = ""
    status: str = ""
    imprint: str = ""
    """Small print, such as the document's own identifier."""
    watermark: str = ""
    two_pages: bool = False
    """A guess that `second-page` starts the second and last page.

    Counting pages costs typst a second layout. A wrong guess is noticed, and costs only time.
    """


@dataclass(frozen=True)
class Verbatim:
    """Marks template data that holds no user's text, and so needs no fitting to the fonts."""

    data: object


class _Preparation:
    """One pass over a document's data, which fits its text to the fonts and sets plots aside."""

    def __init__(self, printable: Callable[[str], str]) -> None:
        self._printable = printable
        self.plots: dict[str, str] = {}
        self.layers: dict[tuple[Label, ...], int] = {}
        self.spelled_out = False

    def text(self, text: str) -> str:
        text = text.replace("\t", " ")
        printable = self._printable(text)
        self.spelled_out |= printable != text
        return printable

    def _plot(self, plot: Plot) -> dict[str, object]:
        name = f"plot-{len(self.plots)}"
        self.plots[name] = plot.unlabeled_svg
        # Plots with the same labels share them, and typst sets those once.
        layer = self.layers.setdefault(plot.labels, len(self.layers))
        return {"name": name, "width": plot.width_mm, "height": plot.height_mm, "layer": layer}

    def layer(self, labels: Iterable[Label]) -> list[tuple[float, list[tuple[float, str]]]]:
        """Labels as lines: a baseline, and words with the gap before each."""
        lines = []
        for y, neighbors in groupby(labels, lambda label: label.y):
            line, end = [], 0.0
            for label in neighbors:
                words = self.text(label.words)
                width = fonts.width_em(words) * FONT_MM
                left = label.x - _ANCHORS[label.anchor] * width
                line.append((round(left - end, 2), words))
                end = left + width
            lines.append((round(y, 2), line))
        return lines

    def __call__(self, data: object) -> object:
        if isinstance(data, str):
            return fonts.breakable(self.text(data))
        if isinstance(data, wording.Fact):
            label = self.text(data.label)
            return label, self(data.text), data.alert, fonts.width_em(label, data.alert)
        if isinstance(data, list | tuple):
            return [self(item) for item in data]
        if isinstance(data, Mapping):
            return {key: self(item) for key, item in data.items()}
        if isinstance(data, Plot):
            return self._plot(data)
        return data.data if isinstance(data, Verbatim) else data


@lru_cache(maxsize=8)
def _root_and_logo(logo: Path | None) -> tuple[Path, str | None]:
    """typst reads nothing outside its root, so that must hold the logo as well."""
    if logo is None:
        return _TEMPLATES, None
    logo = logo.resolve()
    root = Path(os.path.commonpath([_TEMPLATES, logo]))
    return root, f"/{logo.relative_to(root).as_posix()}"


def _compiler(template: str, issuer: Issuer) -> typst.Compiler:
    """A Compiler holds one document's inputs, so no two threads may share one."""
    if not hasattr(_per_thread, "compiler"):
        _per_thread.compiler = lru_cache(maxsize=8)(_new_compiler)
    root, _ = _root_and_logo(issuer.logo)
    compiler: typst.Compiler = _per_thread.compiler(template, root, issuer.font_paths)
    return compiler


def _new_compiler(template: str, root: Path, font_paths: tuple[Path, ...]) -> typst.Compiler:
    return typst.Compiler(
        _TEMPLATES / template,
        root=root,
        font_paths=fonts.font_set(font_paths).fonts,
        ignore_system_fonts=True,
    )


def _inputs(
    data: object, sheet: Sheet, issuer: Issuer, printable: Callable[[str], str]
) -> dict[str, str]:
    prepare = _Preparation(printable)
    body = prepare(data)
    frame = {
        "title": prepare(sheet.title),
        "organization": prepare(issuer.organization),
        "letterhead": prepare(issuer.letterhead),
        "subject": fonts.shortened(prepare.text(sheet.subject), _SUBJECT_EM),
        "identifier": fonts.shortened(prepare.text(sheet.identifier), _IDENTIFIER_EM),
        "status": prepare.text(sheet.status),
        "imprint": prepare.text(sheet.imprint),
        "watermark": prepare.text(sheet.watermark),
        "two-pages": sheet.two_pages,
        "label-size": FONT_MM,
        "layers": [prepare.layer(labels) for labels in prepare.layers],
        "notice": wording.joined([wording.DISCLAIMER, prepare.spelled_out and _SPELLED_OUT], "\n"),
        "fonts": fonts.font_set(issuer.font_paths).families,
        "logo": _root_and_logo(issuer.logo)[1],
    }
    return {"data": orjson.dumps({"sheet": frame, "data": body}).decode(), **prepare.plots}


def _run(compiler: typst.Compiler, inputs: dict[str, str], created_at: datetime) -> bytes:
    """Raises RuntimeError, of which TypstError is one."""
    try:
        # typst takes a fixed offset, and no named zone.
        offset = timezone(created_at.utcoffset() or timedelta())
        at = created_at.replace(microsecond=0, tzinfo=offset)
        pdf = compiler.compile(
            sys_inputs=inputs, pdf_standards="a-2b", timestamp=at, pdf_tags=False
        )
    except BaseException as error:
        # A Rust panic is no Exception, so it would pass every handler; nor can it be imported.
        if type(error).__name__ != "PanicException":
            raise
        _per_thread.compiler.cache_clear()
        raise RuntimeError("typst failed on this document") from None
    return cast(bytes, pdf)  # None only when typst is given a file to write


def _compile(
    template: str, data: object, sheet: Sheet, issuer: Issuer, printable: Callable[[str], str]
) -> bytes:
    inputs = _inputs(data, sheet, issuer, printable)
    pdf = _run(_compiler(template, issuer), inputs, sheet.created_at)
    if sheet.two_pages and not _TWO_PAGES.search(pdf):
        return _compile(template, data, replace(sheet, two_pages=False), issuer, printable)
    return pdf


def compile_pdf(template: str, data: Mapping[str, object], sheet: Sheet, issuer: Issuer) -> bytes:
    """Renders a typst template as PDF/A-2. The same arguments give the same bytes.

    Safe to call from any thread. `data` is JSON data, which may also hold Facts and Plots (see
    `page.typ`), and Verbatims.
    """

    printable = fonts.font_set(issuer.font_paths).printable
    try:
        return _compile(template, data, sheet, issuer, printable)
    except RuntimeError:
        # A font can list a character and still fail it: its license may forbid embedding, say.
        return _compile(template, data, sheet, issuer, fonts.plainest)


def start_compiling(
    template: str, data: Mapping[str, object], sheet: Sheet, issuer: Issuer
) -> Future[bytes]:
    """Runs `compile_pdf` in another thread. typst leaves the interpreter to the caller."""
    begun = threading.Event()

    def compile_now() -> bytes:
        begun.set()
        return compile_pdf(template, data, sheet, issuer)

    pdf = _threads.submit(compile_now)
    # Or the thread would wait for the interpreter, and typst with it.
    begun.wait()
    return pdf


def check_issuer(issuer: Issuer) -> None:
    """Checks at startup that the site's fonts and logo work. Raises ConfigurationError."""
    sheet = Sheet("Check", datetime.fromisoformat("2000-01-01T00:00Z"), "")
    try:
        compile_pdf("blank.typ", {}, sheet, issuer)
    except typst.TypstError as error:
        message = f"The logo must be a readable PNG, JPEG or SVG file: {error.message}"
        raise ConfigurationError(message) from None
