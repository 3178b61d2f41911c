import io
import json
import plistlib
import struct

import pytest

from anchormark_core.addresses.book import AddressBook
from anchormark_core.addresses.links import is_link, name_site

A = "https://shop.example/item/1?size=a,b"
B = "https://other.example/p/2"
MINE = "https://me.example/art"
FILES = ["d/a.jpg", "d/café b.png", "d/deep/1.jpg", "d/more/1.jpg"]


def read(name, data, files=FILES):
    book = AddressBook(files)
    book.read(name, data if isinstance(data, bytes) else data.encode())
    return {file: book.find(file).found_at for file in files if book.find(file).found_at}, book.problems


def apple_double(value):
    name = b"com.apple.metadata:kMDItemWhereFroms\0"
    head = b"\0\x05\x16\x07" + bytes(80) + b"ATTR" + bytes(32)
    return head + struct.pack(">IIHB", len(head) + 11 + len(name), len(value), 0, len(name)) + name + value


@pytest.mark.parametrize(
    ("name", "data", "address"),
    [
        ("a.info.json", {"webpage_url": A, "url": "https://cdn.example/a?token=1"}, A),
        ("a.jpg.json", {"category": "instagram", "post_url": A, "display_url": B}, A),
        ("a.jpg.json", {"category": "twitter", "tweet_id": 12, "author": {"name": "x"}}, "https://x.com/x/status/12"),
        ("a.jpg.json", {"category": "pixiv", "id": 7, "url": B}, "https://www.pixiv.net/artworks/7"),
        ("a.jpg.json", {"category": "reddit", "permalink": "/r/a/b/", "url": B}, "https://www.reddit.com/r/a/b/"),
        ("a.jpg.json", {"category": "pinterest", "id": "5", "link": MINE}, "https://www.pinterest.com/pin/5/"),
        ("a.jpg.json", {"category": "someboard", "source": MINE, "file_url": B}, B),
        ("a.jpg.json", {"category": "twitter", "author": None, "tweet_id": 1}, None),
        ("a.json", {"url": "javascript:alert(1)", "post_url": ["x"]}, None),
        ("a.jpg.json", {"url": "https://me:secret@shop.example/a"}, None),
        ("a.url", f"[InternetShortcut]\r\nURL={A}\r\n", A),
        ("a.webloc", plistlib.dumps({"URL": A}), A),
        ("a.jpg:Zone.Identifier", f"[ZoneTransfer]\r\nZoneId=3\r\nReferrerUrl={A}\r\nHostUrl={B}\r\n", A),
        ("a.jpg\uf03aZone.Identifier", f"[ZoneTransfer]\r\nReferrerUrl=https://www.google.com/\r\nHostUrl={B}\r\n\0", B),
        ("a.jpg:Zone.Identifier", "[ZoneTransfer]\r\nZoneId=3\r\nHostUrl=about:internet\r\n", None),
        ("._a.jpg", apple_double(plistlib.dumps([B, A], fmt=plistlib.FMT_BINARY)), A),
        ("._a.jpg", apple_double(b"bplist00 spoilt"), None),
        ("info.json", {"post_url": A}, None),
        ("deep/a.jpg.json", {"post_url": A}, None),
    ],
)
def test_a_sidecar_gives_its_own_files_post(name, data, address):
    found, problems = read(f"d/{name}", json.dumps(data) if isinstance(data, dict) else data)
    assert found == ({"d/a.jpg": address} if address else {}) and not problems


def test_a_damaged_sidecar_is_named():
    assert read("d/a.jpg.json", '{"url": "ht') == ({}, ["No address was taken from d/a.jpg.json: it is not whole JSON."])


@pytest.mark.parametrize(
    "text",
    [
        f'file,address\na.jpg,"{A}"\ncafé b.png,{B}\n',
        f'\ufeffsep=;\r\nStolen work;;\r\n\r\nNr;URL;Datei\r\n1;{A};A.JPG\r\n2;{B};"cafe\u0301 b.png"\r\n;;\r\n',
        f"a.jpg\t{A}\r\ncafé b.png\t{B}\r\n".encode("utf-16"),
        f"name;link\na.jpg;{A}\ncafé b.png;{B}\n".encode("cp1252"),
        f"a.jpg {A}\ncafé b.png   {B}\n",
        f"My list:\n1. a.jpg: {A}\n2. “café b.png” - {B}.\n",
        f"{A} a.jpg\n{B} café b.png",
        f"- [a.jpg]({A})\n- [café b.png]({B})\n",
        f"a.jpg\n{A}\n\ncafé b.png\n{B}\n",
        f"| file | link |\n| --- | --- |\n| a | {A} |\n| café b | {B} |\n",
        f'path,url\nC:\\Users\\me\\Downloads\\a.jpg,"{A}"\n./café b.png,{B}\n',
        f'Image URL,Page URL,Name\nhttps://cdn.example/x,"{A}",a.jpg\nhttps://cdn.example/y,{B},café b.png\n',
        f'Original URL,File,Infringing URL\n{MINE},a.jpg,"{A}"\n{MINE},café b.png,{B}\n',
    ],
)
def test_a_list_is_read_as_people_save_it(text):
    assert read("d/list.csv", text) == ({"d/a.jpg": A, "d/café b.png": B}, [])


def test_an_address_keeps_the_commas_in_its_path():
    address = "https://cdn.example/w_100,h_200/a.jpg"
    assert read("d/urls.txt", f"{address}\n")[0] == read("d/list.csv", f"a.jpg,{address}\n")[0] == {"d/a.jpg": address}
    assert read("d/list.csv", f"{B},deep/1.jpg\n")[0] == {"d/deep/1.jpg": B}


def test_a_list_gives_originals_and_counts_for_more_than_a_sidecar():
    book = AddressBook(FILES)
    book.read("d/list.csv", f"file,found at,my original\na.jpg,https://me:secret@x.example/a,{MINE}\n".encode())
    book.read("d/a.jpg.json", json.dumps({"post_url": B}).encode())
    assert book.find("d/a.jpg") == ("https://x.example/a", MINE)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"1.jpg,{B}", "line 1: several files have that name"),
        (f"a.jpg,{B}\na.jpg,{MINE}", "lines 1, 2: one file is listed with several addresses"),
        (f"a.jpg,{B},{MINE}", "line 1: a line has several addresses"),
        (f"file,url\ngone.jpg,{B}", "line 2: none of the files has that name"),
        (f"a.jpg,{B}é".encode("cp1252"), "unknown encoding"),
        (b"\xd0\xcf\x11\xe0 old", "Save it as CSV"),
        (b"PK\x03\x04 spoilt", "CSV"),
    ],
)
def test_no_address_is_guessed(text, cause):
    found, (problem,) = read("d/list.csv", text)
    assert not found and cause in problem and "d/list.csv" in problem


def test_a_list_speaks_only_for_its_own_folder_and_a_caption_for_nothing():
    assert read("d/deep/list.csv", f"1.jpg,{B}\n") == ({"d/deep/1.jpg": B}, [])
    assert read("d/deep/list.csv", f"a.jpg,{B}\n")[0] == {}
    assert read("d/a.jpg.txt", f"New work! Follow me at {MINE} and {B}\n") == ({}, [])


def test_a_rows_number_is_not_taken_for_a_name():
    assert read("list.csv", f"1,2.jpg,{B}\n2,1.jpg,{MINE}\n", ["1.jpg", "2.jpg"])[0] == {"1.jpg": MINE, "2.jpg": B}


def test_a_workbook_gives_its_cells_and_its_links():
    openpyxl = pytest.importorskip("openpyxl")
    workbook = openpyxl.Workbook()
    sheet = workbook.create_sheet("Finds")
    for row in (["Finds"], [], ["File", "Link"], ["a.jpg", "the shop"], ["café b.png", f'=HYPERLINK("{B}","here")'], [123, MINE]):
        sheet.append(row)
    sheet["B4"].hyperlink = A
    workbook.save(data := io.BytesIO())
    found, problems = read("d/list.xlsx", data.getvalue(), [*FILES, "d/123.png"])
    assert found == {"d/a.jpg": A, "d/café b.png": B, "d/123.png": MINE} and not problems


@pytest.mark.parametrize(
    "address",
    ["javascript:alert(1)", "data:text/html,x", "file:///etc", "https://", 'https://a.example/"x', "https://good@evil.example/"]
    + ["https://a.example/\u202egpj", "https://[", " https://a.example", "https://a.example\\@b.example"],
)
def test_only_a_plain_web_address_is_a_link(address):
    assert not is_link(address) and not name_site(address)
    assert is_link("HTTP://WWW.Shop.example:80/é?a=1&b") and name_site("HTTP://WWW.Shop.example:80/é") == "shop.example"
