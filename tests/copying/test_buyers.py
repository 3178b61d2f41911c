"""Lists of buyers as people save them, and their folders."""

import io
import unicodedata

import pytest

from anchormark_core import InputError
from anchormark_core.copying.buyer_lists import read_buyers
from anchormark_core.copying.folder_names import fold_name, make_safe, name_folders

EXPORT = """Sales in May

Order;Buyer Name;Email;Price
1;"Smith; John";john@a.example;4,50
2;Zoë;zoe@a.example;4,50
3;Zoë;z@b.example;1
4;;;9
"""
NASTY = [
    *(
        "Anna",
        "anna",
        "ANNA",
        "Ａnna",
        "a/b",
        "a_b",
        "a\\b",
        "a:b",
        "..",
        ".",
        "../up",
        "/root",
        "C:\\x",
        "Anna.",
        "Anna.zip",
        "-rf",
    ),
    *(
        "CON",
        "con.txt",
        "Lpt1",
        "COM¹",
        "x" * 200,
        "x" * 199,
        "锚" * 99,
        "Straße",
        "STRASSE",
        "a\u202eb",
        "PROGRA~1",
        ".not yet packed",
    ),
]


@pytest.mark.parametrize("coding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_a_plain_list_is_one_name_a_line(coding, ending):
    lines = ["Smith, John", " Zoë\u00a0 Li ", "", unicodedata.normalize("NFD", "Zoë Li\u200b"), "Doe, Jane", "PKay"]
    listed = read_buyers("buyers.txt", ending.join(lines).encode(coding))
    assert (listed.names, listed.repeats) == (["Smith, John", "Zoë Li", "Doe, Jane", "PKay"], 1)


def test_a_shops_export_needs_a_column_and_says_what_it_has_left_out():
    with pytest.raises(InputError, match="1: Order, 2: Buyer Name, 3: Email, 4: Price"):
        read_buyers("sales.csv", EXPORT.encode())
    by_name = read_buyers("sales.csv", EXPORT.encode(), "buyer name")
    assert by_name.names == ["Smith; John", "Zoë"] and "repeat a name" in by_name.describe() and by_name.blanks == 1
    assert read_buyers("sales.csv", EXPORT.encode(), "3").names == ["john@a.example", "zoe@a.example", "z@b.example"]


@pytest.mark.parametrize(
    ("text", "column", "names"),
    [
        ("Email\na@b.example\n", None, ["a@b.example"]),
        ("Handle\nanna\n", "handle", ["anna"]),
        ("anna\nben\n", "1", ["anna", "ben"]),
        ("PKay\nben\n", None, ["PKay", "ben"]),
        ("Anna,a@b.example\nBen,b@b.example\n", "2", ["a@b.example", "b@b.example"]),
        ("Anna,a@b.example\nBen,b@b.example\n", "1", ["Anna", "Ben"]),
        ("Anna,Gold\nBen,Silver\nCy,Gold\n", "1", ["Anna", "Ben", "Cy"]),
        ("Purchase Email\na@b.example\n", None, ["a@b.example"]),
        ("Anna\nBen\nCy\tLee\nDee\n", "1", ["Anna", "Ben", "Cy", "Dee"]),
        ("Exported,today\nId,Email,Price,Day\n1,a@b.example,4,May\n", "2", ["a@b.example"]),
    ],
)
def test_a_heading_is_no_buyer_and_a_first_buyer_is_no_heading(text, column, names):
    assert read_buyers("a.csv", text.encode(), column).names == names


def test_a_workbook_is_read_without_its_links():
    workbook = pytest.importorskip("openpyxl").Workbook()
    for row in (["Email", "Id"], ["a@b.example", 7], ["c/o Ben", 8]):
        workbook.active.append(row)
    for cell in ("A2", "A3"):
        workbook.active[cell].hyperlink = "https://shop.example/buyer"
    workbook.create_sheet().append(["d@b.example"])
    workbook.save(buffer := io.BytesIO())
    described = read_buyers("a.xlsx", buffer.getvalue(), "Email").describe()
    assert 'from "a@b.example" to "c/o Ben"' in described and "were not read: 1" in described
    assert read_buyers("a.xlsx", buffer.getvalue(), "Email").names == ["a@b.example", "c/o Ben"]
    assert read_buyers("a.xlsx", buffer.getvalue(), "Id").names == ["7", "8"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("Müller\nMöller".encode("cp1252"), "Save it as UTF-8"),
        (b" \n", "names nobody"),
        (b"x" * 300, "1 to 200"),
        (b"ab\0\1c", "must be text"),
    ],
)
def test_a_bad_list_is_refused(data, cause):
    with pytest.raises(InputError, match=f"buyers.txt: .*{cause}"):
        read_buyers("buyers.txt", data)


def test_an_empty_table_names_nobody_whichever_column_is_chosen():
    with pytest.raises(InputError, match="names nobody"):
        read_buyers("buyers.csv", b"", "Email")


def test_a_quotation_mark_that_is_not_closed_joins_no_names():
    with pytest.raises(InputError, match="not closed"):
        read_buyers("buyers.csv", b'"Big Al\nBob\nCy\n')


def test_folders_are_safe_and_distinct_on_every_system(tmp_path):
    folders = name_folders(NASTY)
    assert len(set(map(fold_name, folders.values()))) == len(NASTY) and folders["a_b"] == "a_b"
    for folder in folders.values():
        assert make_safe(folder) == folder or len(folder.encode()) > 100
        (tmp_path / folder).mkdir()
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(folders.values())


def test_a_buyer_keeps_their_folder_when_the_list_changes_or_a_namesake_is_forgotten():
    first = name_folders(["Anna", "anna"])
    assert name_folders(["anna", "ANNA", "Anna"], earlier=["Anna", "anna"]).items() >= first.items()
    assert name_folders(["anna"], existing=set(first.values()))["anna"] == first["anna"]
    assert name_folders(["anna", "Anna"]) == first and name_folders(["anna", "Anna"], existing={"Anna"})["Anna"] == "Anna"
    assert name_folders(["ANNA"], existing={"Anna"})["ANNA"] != "ANNA"
