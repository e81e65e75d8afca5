"""Routes for probes and Prometheus. They touch no patient data and need no key."""

import os
from collections.abc import Iterator
from contextlib import suppress

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, REGISTRY, Metric, generate_latest
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from spirofhir.api.context import service_of
from spirofhir.api.openapi import binary_content
from spirofhir.delivery.backlog import backlog_metrics
from spirofhir.model.errors import UnavailableError
from spirofhir.model.result import Output
from spirofhir.store import schema
from spirofhir.version import __version__
from spirofhir.workflow.service import Service

METRICS_FOLDER = "PROMETHEUS_MULTIPROC_DIR"

router = APIRouter(tags=["Operations"])


class Health(Output):
    """The answer of a liveness or readiness probe."""

    status: str = "ok"
    """Always `ok`: a service that is not ready answers 503."""
    version: str = __version__
    """The release of spirofhir."""


class _AllMetrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        folder = os.environ.get(METRICS_FOLDER)
        yield from MultiProcessCollector(None, folder).collect() if folder else REGISTRY.collect()  # type: ignore[no-untyped-call]
        # The other metrics matter most while the database is down.
        with suppress(UnavailableError):
            yield from backlog_metrics(self._service.database, self._service.destinations)


@router.get("/healthz", summary="Whether the process answers")
async def healthz() -> Health:
    """The liveness probe."""
    return Health()


@router.get("/readyz", summary="Whether the database answers and takes writes")
def readyz(request: Request) -> Health:
    """The readiness probe. It also fails once a later release has migrated the database."""
    database = service_of(request).database
    database.require_writable()
    with database.read() as tx:
        schema.require_unchanged(tx)
    return Health()


@router.get(
    "/metrics",
    summary="Prometheus metrics, summed over the workers",
    response_class=Response,
    responses={200: {"content": binary_content("text/plain")}},
)
def metrics(request: Request) -> Response:
    """The metrics, in the Prometheus text format."""
    return Response(
        generate_latest(_AllMetrics(service_of(request))), media_type=CONTENT_TYPE_LATEST
    )
