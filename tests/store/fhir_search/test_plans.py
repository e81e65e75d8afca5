"""Asks each database how it would run every search parameter and sort."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import event, insert

from spirofhir.store.fhir_search.parameters import SearchContext
from spirofhir.store.fhir_search.query import SearchPlan
from spirofhir.store.fhir_search.sources import Visibility
from spirofhir.store.tables.access import AccessLogEntityRow, AccessLogRow
from spirofhir.workflow.fhir_search.catalog import TYPES, table_of
from tests.support.fhir_api import FEV1, serving_on, visit
from tests.support.fhir_bulk import fill, made_up_id

ID = made_up_id("patient", 1)
DAY = "2020-09-15"
# PostgreSQL indents a subquery's own sort, of one patient's reports, further.
WHOLE_SORT = re.compile(r"TEMP B-TREE FOR ORDER BY|^Limit\n  ->  Sort|Seq Scan", re.M)
VALUES = {
    "_id": ID,
    "identifier": ID,
    "patient:identifier": "urn:x|bulk-4",
    "subject:identifier": "urn:x|bulk-4",
    "device:identifier": "bulk-4",
    "source:identifier": "bulk-4",
    "status": "entered-in-error",
    "category": "PF,vital-signs",
    "code": f"81459-0,{FEV1}",
    "type": "18759-1",
    "action": "U",
    "subtype": "update",
    "outcome": "4",
}
# CodeSystem is three constants, and no table.
SOURCES = [
    (kind, table_of(resource_source, Visibility()))
    for kind, served in TYPES.items()
    for resource_source in served.sources
    if kind != "CodeSystem"
]


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def database(request):
    with serving_on(request) as client:
        client.change(client.submit(visit("a", "2")), "retract", reason="To know this status")
        client.submit(visit("b"))
        start = datetime(2020, 9, 1, tzinfo=UTC)
        events = [
            {"id": n, "recorded_at": start + timedelta(hours=n), "action": "read", "route": ""}
            for n in range(100, 2100)
        ]
        entities = [
            {"event_id": e["id"], "reference": f"Patient/{e['id']}", "salt": "0"} for e in events
        ]
        with client.service.database.write() as tx:
            tx.connection().execute(insert(AccessLogRow), events)
            tx.connection().execute(insert(AccessLogEntityRow), entities)
        fill(client.service.database, range(1200), observations=4)
        yield client.service.database


def explained(database, source, filters, run, sort=()):
    """The plan of every statement that a search sends, a step on each line."""
    statements = []

    def note(_connection, _cursor, statement, parameters, *_):
        statements.append((statement, parameters))

    with database.read() as tx:
        connection = tx.connection()
        if not database.is_sqlite:
            # A small table is quickest read whole. The question is whether an index can serve.
            for method in ("seqscan", "hashjoin", "mergejoin"):
                connection.exec_driver_sql(f"SET LOCAL enable_{method} = off")
        event.listen(connection, "before_cursor_execute", note)
        run(SearchPlan(SearchContext(tx, "", UTC, datetime.now(UTC)), source, filters, sort), tx)
        event.remove(connection, "before_cursor_execute", note)
        explain = "EXPLAIN QUERY PLAN" if database.is_sqlite else "EXPLAIN (COSTS OFF)"
        plans = [connection.exec_driver_sql(f"{explain} {s}", p).all() for s, p in statements]
    return "\n".join(step[-1] for plan in plans for step in plan)


def full_scans(plan):
    """Steps that read a whole table or a whole index."""
    return re.findall(
        r"^SCAN .*|Seq Scan .*|Index (?:Only )?Scan .*+(?!\n +Index Cond)", plan, re.M
    )


def second_page(plan, tx):
    plan.rows(tx, 20, plan.position(plan.rows(tx, 1)[0]))


def value_for(kind, name, parameter):
    if (kind, name) == ("AuditEvent", "_id"):
        return "7"
    stem = re.sub(r"(:[A-Z]\w+)?[.:]identifier", ":identifier", name)
    return DAY if parameter.type == "date" else VALUES.get(stem, ID)


def test_every_parameter_is_looked_up_in_an_index(database):
    scanning = {}
    for kind, source in SOURCES:
        for name, parameter in source.parameters.items():
            # What `:not` leaves is nearly everything, and bare `based-on` is only ever refused.
            # No index holds the middle of a word.
            if parameter.negated or name == "based-on" or name.endswith(":contains"):
                continue
            filters = [(name, value_for(kind, name, parameter))]
            plan = explained(database, source, filters, SearchPlan.count)
            if full_scans(plan):
                scanning[kind, name] = plan
    assert scanning == {}


def test_the_check_sees_a_search_that_no_index_serves(database):
    source = dict(SOURCES)["Patient"]
    assert full_scans(explained(database, source, [("identifier", "urn:x|")], SearchPlan.count))


def test_every_order_is_read_from_an_index(database):
    sorting = {}
    for kind, source in SOURCES:
        for sort in [(), *([sign + name] for name in source.sorts for sign in ("", "-"))]:
            plan = explained(database, source, [], second_page, sort)
            if WHOLE_SORT.search(plan):
                sorting[kind, *sort] = plan
    assert sorting == {}


@pytest.mark.parametrize(
    "view", [Visibility(), Visibility("key:ward-4"), Visibility(device=made_up_id("device", 4))]
)
def test_broad_filters_never_draw_a_patient_search_or_a_poll_off_its_index(database, view):
    broad = [("status", "entered-in-error"), ("code", VALUES["code"]), ("date", "ge2020")]
    leads = {"patient": (ID, "-date"), "_lastUpdated": ("gt2020-09-20", "_lastUpdated")}
    for kind in ("DiagnosticReport", "Observation"):
        source = table_of(TYPES[kind].sources[0], view)
        for (name, (value, sort)), index in zip(leads.items(), ("patient", "updated"), strict=True):
            filters = [*broad, (name, value)]
            plan = explained(database, source, filters, lambda p, tx: p.rows(tx, 21), [sort])
            assert f"ix_fhir_report_{index}" in plan
            assert full_scans(plan) == []


def test_a_filter_that_most_rows_pass_is_not_sorted_whole(database):
    sources = dict(SOURCES)
    searches = [
        ("Observation", ("category", "procedure"), ()),
        ("Observation", ("status:not", "final"), ["-date"]),
        ("DocumentReference", ("status", "current,entered-in-error"), ["_lastUpdated"]),
    ]
    for kind, broad, sort in searches:
        plan = explained(database, sources[kind], [broad], lambda p, tx: p.rows(tx, 21), sort)
        assert not WHOLE_SORT.search(plan), plan
