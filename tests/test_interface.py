"""Programs that were written against release 1.1 keep working. `interface.py` made the fixture, in that release."""

import json

from anchormark_core.ledger.backup import Holdings
from anchormark_core.server.host import Host
from anchormark_core.server.key_routes import key_routes
from anchormark_core.server.page_routes import page_routes

import interface

RELEASED = json.loads((interface.FIXTURES / "interface-4d96f44" / "interface.json").read_text("utf-8"))
RELEASED_ROUTES = {
    "GET": "/ /seal /api/about /api/backup /api/keys /api/ledger /api/ledger/{id:[0-9]{1,18}}",
    "POST": """/api/verify /api/report /api/csv /api/notice /api/original /api/seal /api/backup /api/ledger/forget
        /api/keys/create /api/keys/import /api/keys/backed-up""",
}


def test_every_python_name_takes_its_arguments_in_their_order_and_needs_no_new_one():
    names = interface.list_python_names()
    for name, released in RELEASED["python"].items():
        today = names[name]
        assert [argument.rstrip("*") for argument in today[: len(released)]] == [each.rstrip("*") for each in released], name
        assert {argument for argument in today if argument.endswith("*")} <= set(released), name


def test_every_command_has_its_flags_and_their_choices():
    flags = interface.list_flags()
    assert {name: sorted(set(released) - set(flags[name])) for name, released in RELEASED["flags"].items()} == {
        name: [] for name in RELEASED["flags"]
    }


def test_every_json_field_is_there_with_the_same_kind_of_value(tmp_path):
    fields = interface.list_json_fields(tmp_path)
    assert {name: sorted(set(released) - set(fields[name])) for name, released in RELEASED["json"].items()} == {
        name: [] for name in RELEASED["json"]
    }


def test_every_route_is_there(tmp_path):
    host = Host(dict, list, lambda: None, holdings=lambda: Holdings(None, tmp_path))
    routes = {(route.method, route.path) for route in (*page_routes(host), *key_routes(None, None, ""))}
    assert {(method, path) for method, paths in RELEASED_ROUTES.items() for path in paths.split()} - routes == set()
