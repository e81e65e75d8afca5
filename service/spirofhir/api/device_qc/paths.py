"""Device ids in URLs. An id is free text, and real serials hold slashes and spaces."""

import re
from typing import Annotated
from urllib.parse import quote

from fastapi import Depends, Path
from fastapi.routing import APIRoute
from starlette.routing import Match
from starlette.types import Scope

from spirofhir.model.fields import Input, Line

ROOT = "/v1/devices"
DEVICE = ROOT + "/{id:path}"

_BELOW = re.compile(rb"/(records|status|report|affected-sessions)(?=/|$)")


class _Named(Input):
    id: Line


class DeviceRoute(APIRoute):
    """Tells `A%2Fstatus`, a device, from `A/status`, though both decode to one path.

    Other slashes may come bare, as some proxies decode them.
    """

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        """Matches only a URL whose ending, as it was sent, is this route's."""
        sent = (scope.get("raw_path") or scope["path"].encode()).partition(f"{ROOT}/".encode())[2]
        if _BELOW.findall(sent) != _BELOW.findall(self.path.encode()):
            return Match.NONE, {}
        return super().matches(scope)


def device_path(device_id: str, ending: str = "") -> str:
    """The URL path of a device, or of something under it."""
    return f"{ROOT}/{quote(device_id, safe='')}{ending}"


async def _device_id(
    id: Annotated[str, Path(description="A test's `device.id`, percent-encoded.")],
) -> str:
    # Read as a test's `device.id` is, so that the two always meet.
    return _Named.parse({"id": id}).id


DeviceId = Annotated[str, Depends(_device_id)]
