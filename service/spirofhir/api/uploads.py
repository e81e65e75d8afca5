"""Turns a posted file, alone or in a multipart body, into Sessions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fastapi import Request
from pydantic import Field

from spirofhir.api.context import service_of
from spirofhir.api.multipart import split_multipart
from spirofhir.api.requests import header_parts
from spirofhir.intake.json_body import parse_json
from spirofhir.intake.options import NO_OPTIONS, ReadOptions
from spirofhir.intake.read import FileTest, all_or_none, read_tests
from spirofhir.model.errors import InputError
from spirofhir.model.fields import OptionalKeyword
from spirofhir.model.session import Session
from spirofhir.store.documents import Document
from spirofhir.workflow.analyze import with_options

MOST_TESTS = 100


class UploadQuery(ReadOptions):
    """The query of a route that takes a file: the read options, and the rules to apply."""

    guideline: OptionalKeyword = None
    """Goes before the test's and the site's."""
    reference: OptionalKeyword = None
    """Goes before the test's and the site's."""
    curves: bool | None = None
    """Puts the curves in the FHIR Bundle as SampledData."""
    test: str | None = Field(None, pattern=r"^(all|[1-9][0-9]{0,5})$")
    """For a file of several tests: one's number, from 1, or `all` for a list of Results."""

    @property
    def test_number(self) -> int | None:
        """The one test that was chosen, if any."""
        return int(self.test) if self.test and self.test != "all" else None

    def applied(self, session: Session) -> Session:
        """The test, with the rules that the query chose."""
        rules = {"guideline": self.guideline, "reference": self.reference, "curves": self.curves}
        return with_options(session, **rules)

    def read_options(self) -> ReadOptions:
        """The part of the query that the readers take."""
        given = self.model_fields_set & ReadOptions.model_fields.keys()
        return NO_OPTIONS.model_copy(update={name: getattr(self, name) for name in given})


@dataclass(frozen=True)
class Upload:
    """The tests in a posted file, and the file as it came."""

    sessions: list[Session]
    """One, unless the query asked for all."""
    received: Document
    tests: list[FileTest]

    def parts(self) -> list[bytes]:
        """Cuts out each test's own part of the file, which is what is stored."""
        return [test.part() for test in self.tests]


def read_upload(request: Request, body: bytes, query: UploadQuery) -> Upload:
    """Reads a posted file. Raises InputError, also for several tests that were not asked for."""
    received, supplement = Document(request.headers.get("content-type", ""), body), None
    if received.media_type.lower().startswith("multipart/form-data"):
        received, supplement = _file_and_supplement(split_multipart(body, received.media_type))
    tests = read_tests(
        received.body,
        media_type=received.media_type or None,
        options=query.read_options(),
        supplement=supplement,
        timezone=service_of(request).site.timezone,
        test=query.test_number,
    )
    found = all_or_none(tests, query.test_number)
    if len(found) > (MOST_TESTS if query.test == "all" else 1):
        raise InputError(
            f"The file holds {len(found)} tests. Choose one by its number, from 1,"
            f" or up to {MOST_TESTS} with `all`",
            path="test",
            code="several_tests",
        )
    sessions = [query.applied(session) for session, _ in found]
    return Upload(sessions, received, [test for _, test in found])


def _file_and_supplement(parts: dict[str, Document]) -> tuple[Document, Mapping[str, Any] | None]:
    if "file" not in parts or parts.keys() - {"file", "session"}:
        raise InputError("Send a part named `file` and, for what it lacks, one named `session`")
    if "session" not in parts:
        return parts["file"], None
    charset = header_parts(parts["session"].media_type)[1].get("charset")
    supplement = parse_json(parts["session"].body, charset)
    if not isinstance(supplement, dict):
        raise InputError("Must be a JSON object with fields of a Session", path="session")
    return parts["file"], supplement


def json_list(results: list[bytes]) -> bytes:
    """Joins JSON documents into a JSON list."""
    return b"[" + b",".join(results) + b"]"
