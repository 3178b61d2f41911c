import pytest

from helpers import pipeline, results


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ({}, True),
        ({"arguments": "--windows-standalone-build"}, False),
        ({"python_folder": "python_embeded"}, False),
        ({"no_spare": "1"}, False),
    ],
)
def test_a_spare_is_kept_unless_comfyui_is_portable_or_told_not_to(client, start, expected):
    graph = pipeline()
    node = graph.add("TestKeepsSpare", **{"arguments": "", "python_folder": "bin", "no_spare": "", **start})
    assert results(client, graph, node) == [expected]
