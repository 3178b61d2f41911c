import json
import shutil

import pytest

from anchormark_core import InputError
from anchormark_core.graphs.node_types import STOCK
from anchormark_core.protecting.choices import add_protect_node
from anchormark_core.protecting.protection import protect_graph
from anchormark_core.protecting.setting import FILE_NAME, clear_setting, load_setting, save_setting

from helpers import MESSAGE, ROOT

STORED = ROOT / "tests" / "fixtures" / "protect-1"


def test_a_stored_setting_still_protects_a_graph_in_the_same_way():
    """The graph has a pass of each kind that the first placing rule tells apart."""
    graph, protected = (json.loads((STORED / name).read_text("utf-8")) for name in ("graph.json", "protected.json"))
    today = protect_graph(add_protect_node(graph, load_setting(STORED)), STOCK.get).graph
    assert today.keys() == protected.keys()
    assert all(today[name]["inputs"].items() >= node["inputs"].items() for name, node in protected.items())


def test_a_new_message_keeps_the_versions_and_turning_it_off_twice_is_no_error(tmp_path):
    stored = json.loads((STORED / FILE_NAME).read_text("utf-8"))
    stored["protect"]["mark_version"] = 3
    (tmp_path / FILE_NAME).write_text(json.dumps(stored))
    save_setting(tmp_path, "other", f" {MESSAGE}")
    assert load_setting(tmp_path).items() >= {"key_name": "other", "message": MESSAGE, "mark_version": 3}.items()
    for _ in range(2):
        clear_setting(tmp_path)
        assert load_setting(tmp_path) is None


@pytest.mark.parametrize(("old", "new"), [("{", ""), ('"format": 1', '"format": 2'), ("key_name", "name"), (": 4", ": 9")])
def test_a_damaged_setting_is_never_taken_for_off_and_can_be_set_again(tmp_path, old, new):
    shutil.copy(STORED / FILE_NAME, tmp_path)
    (tmp_path / FILE_NAME).write_text((tmp_path / FILE_NAME).read_text("utf-8").replace(old, new))
    with pytest.raises(InputError, match="cannot be read.*turn it on or off again"):
        load_setting(tmp_path)
    save_setting(tmp_path, "my-key", "m")
    assert load_setting(tmp_path)["message"] == "m"
