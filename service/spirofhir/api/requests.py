"""Reads the parts of a request strictly: body, query, Accept and If-Match."""

import asyncio
import re
from collections.abc import Mapping
from email.message import Message
from typing import Any, Self, TypeVar, get_origin

from fastapi import Request
from pydantic import Field, TypeAdapter, model_validator
from starlette.requests import ClientDisconnect

from spirofhir.api.context import offload, service_of
from spirofhir.intake.json_body import read_json
from spirofhir.model.errors import (
    InputError,
    MalformedError,
    NotAcceptableError,
    TooLargeError,
    UnsupportedFormatError,
    VersionRequiredError,
    field_path,
)
from spirofhir.model.fields import Day, Input
from spirofhir.store.device_qc.qc_records import DayRange

T = TypeVar("T")
QueryModel = TypeVar("QueryModel", bound=Input)

FORM_BYTES = 2**20
"""The most that a form without files may hold."""
# A dead connection must give back the room that its body holds.
_STALLED_S = 60
# In a query string, the unescaped plus of a UTC offset arrives as a space.
_LOST_PLUS = re.compile(r"(T\d\d:\d\d(?::\d\d(?:\.\d+)?)?) (\d\d:?\d\d)")
_VERSION_TAG = re.compile(r'(?:W/)?"?([0-9]{1,9})"?')
_QUALITY = re.compile(r";\s*q\s*=\s*([01](?:\.\d*)?)", re.IGNORECASE)
# What curl and simple clients send when they are told nothing.
_UNSPECIFIC = ("", "application/x-www-form-urlencoded", "application/octet-stream", "text/plain")


class NoQuery(Input):
    """The query of a route that takes no parameters."""


class Period(Input):
    """A range of local days in a query."""

    first: Day | None = Field(None, alias="from")
    """The first local day."""
    last: Day | None = Field(None, alias="to")
    """The last local day, included."""

    @property
    def days(self) -> DayRange:
        """The range, as the store takes it."""
        return DayRange(self.first, self.last)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.first and self.last and self.first > self.last:
            raise ValueError("The first day is after the last")
        return self


async def read_body(request: Request, most_bytes: int | None = None) -> bytes:
    """Reads a request's body within the size limit, which holds for a chunked body too."""
    limit = service_of(request).settings.max_body_bytes
    limit = min(limit, most_bytes or limit)
    too_large = TooLargeError(f"The body is over the limit of {limit} bytes")
    if request.headers.get("content-encoding", "identity").lower() != "identity":
        raise UnsupportedFormatError("Send the body uncompressed", path="Content-Encoding")
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    chunks, size = [], 0
    try:
        async with asyncio.timeout(_STALLED_S) as deadline:
            async for chunk in request.stream():
                size += len(chunk)
                if size > limit:
                    raise too_large
                chunks.append(chunk)
                deadline.reschedule(asyncio.get_running_loop().time() + _STALLED_S)
    except TimeoutError:
        raise MalformedError("The body stopped arriving before it was whole") from None
    except ClientDisconnect:
        raise MalformedError("The connection closed before the body was whole") from None
    return b"".join(chunks)


def header_parts(value: str) -> tuple[str, dict[str, str]]:
    """Splits a header such as Content-Type into its lower-case value and its parameters."""
    message = Message()
    message["header"] = value
    (main, _), *parameters = message.get_params([("", "")], header="header")
    return main.lower(), {name: text for name, text in parameters if isinstance(text, str)}


async def json_body(request: Request, adapter: TypeAdapter[T], *, optional: bool = False) -> T:
    """Reads and validates a JSON body. With `optional`, no body is read as `{}`."""
    media_type, parameters = header_parts(request.headers.get("content-type", ""))
    if "json" not in media_type and media_type not in _UNSPECIFIC:
        raise UnsupportedFormatError("Send application/json", path="Content-Type")
    body = await read_body(request) or (b"{}" if optional else b"")
    zone = service_of(request).site.timezone
    return await offload(
        request, lambda: read_json(body, adapter, charset=parameters.get("charset"), timezone=zone)
    )


def restore_plus(value: str) -> str:
    """Puts back the plus of a UTC offset that URL decoding turned into a space."""
    return _LOST_PLUS.sub(r"\1+\2", value)


def query_of(request: Request, model: type[QueryModel]) -> QueryModel:
    """Validates the query string against a model.

    A mistyped option must not pass unnoticed, so an unknown parameter is refused, and so is a
    repeated one unless its field is a tuple.
    """
    values: dict[str, Any] = {}
    for name, value in request.query_params.multi_items():
        field = model.model_fields.get(name)
        if field and get_origin(field.annotation) is tuple:
            values.setdefault(name, []).append(value)
        elif name in values:
            raise InputError("The parameter is given twice", path=field_path([name]))
        else:
            values[name] = restore_plus(value)
    return model.parse(values, timezone=service_of(request).site.timezone)


def negotiate(request: Request, offers: Mapping[str, T]) -> T:
    """Chooses the offer that the Accept header prefers, or the first of equals."""
    accepted = request.headers.get("accept", "").strip()
    if accepted in ("", "*/*"):
        return next(iter(offers.values()))
    preferences: dict[str, float] = {}
    for part in accepted.split(","):
        quality = _QUALITY.search(part)
        preferences[part.partition(";")[0].strip().lower()] = float(quality[1]) if quality else 1.0

    def rank(media_type: str) -> tuple[float, int]:
        ranges = ("*/*", media_type.partition("/")[0] + "/*", media_type)
        matches = [(preferences[each], i) for i, each in enumerate(ranges) if each in preferences]
        return matches[-1] if matches else (0.0, 0)

    best = max(offers, key=rank)
    if not rank(best)[0]:
        raise NotAcceptableError(f"Accept one of {', '.join(offers)}", path="Accept")
    return offers[best]


def matched_version(request: Request) -> int:
    """The report version that the If-Match header names. Raises VersionRequiredError."""
    tag = _VERSION_TAG.fullmatch(request.headers.get("if-match", "").strip())
    if tag is None:
        raise VersionRequiredError(
            'Send the ETag of the version that you read, such as "1"', path="If-Match"
        )
    return int(tag[1])
