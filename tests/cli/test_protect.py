import json

import pytest

from helpers import ROOT, command, pipeline

CHOICES = ("--key-name", "my-key", "--message", " © 锚 ")


@pytest.fixture
def graph_file(tmp_path):
    graph = pipeline()
    graph.add("Poster", picture=graph.add("Sharpen", image=graph.add_vae_decode(graph.sample(graph.model, 1)))[0])
    graph.add("SaveImage", images=["7", 0], filename_prefix="x")
    graph.nodes["10"]["_meta"] = {"title": "Save\x1b[2J"}
    (tmp_path / "graph.json").write_text(json.dumps({"prompt": graph.nodes}), "utf-16")
    return tmp_path / "graph.json"


def test_the_graph_is_printed_and_the_account_goes_to_stderr(graph_file):
    result = command("protect", graph_file, *CHOICES)
    protected = json.loads(result.stdout)
    assert result.exit_code == 0 and result.stdout.isascii() and protected["10"]["inputs"]["images"] == ["anchormark-seal-1", 0]
    assert protected["anchormark-apply-1"]["inputs"]["message"] == "© 锚"
    assert protected["anchormark-key-1"]["inputs"] == {"name": "my-key", "create_if_missing": False}
    assert "Save\\x1b[2J (node 10): sealed." in result.stderr and "Poster (node 9): NOT sealed yet" in result.stderr
    assert "Unknown classes, judged by their names and wires: Poster, Sharpen." in result.stderr


def test_a_table_of_nodes_makes_them_known_and_a_protected_graph_takes_a_new_message(graph_file, tmp_path):
    table = {
        "Sharpen": {"input": {"required": {"image": ["IMAGE"], "mode": [["a", "b"]]}}, "output": ["IMAGE"]},
        "Poster": {"input": {"required": {"picture": ["IMAGE", {}]}, "optional": None}, "output": [], "output_node": True},
    }
    (tmp_path / "info.json").write_text(json.dumps(table))
    result = command("protect", graph_file, *CHOICES, "--object-info", tmp_path / "info.json")
    assert "all 2 outputs are sealed" in result.stderr and "Unknown" not in result.stderr
    graph_file.write_text(result.stdout)
    again = ("protect", graph_file, "--object-info", tmp_path / "info.json")
    assert command(*again).stdout == result.stdout
    assert command(*again, "--message", "job 2").stdout == result.stdout.replace("\\u00a9 \\u951a", "job 2")


def test_bad_input_prints_no_graph(graph_file):
    for arguments, words in {
        (graph_file,): "Give --key-name and --message",
        (graph_file, *CHOICES, "--object-info", graph_file): "not a table of nodes",
        (graph_file, "--key-name", "k", "--message", " "): "Give a 'message'",
        (graph_file.with_name("absent.json"), *CHOICES): "No such file",
        (ROOT / "example_workflows" / "1 First run.json", *CHOICES): "editor's format",
    }.items():
        result = command("protect", *arguments)
        assert (result.exit_code, result.stdout) == (2, "") and words in result.stderr
