"""A shop's gallery as a downloader leaves it: strangers' pictures, some of the artist's own, and a file of metadata for each."""

import json
from functools import cache

from anchormark_core import Ledger
from anchormark_core.imaging.filters import resize_to
from anchormark_core.media.pictures import to_pillow

from evidence import draw_blots, entry_of, seal_unmarked

SITES = ("shop.example", "www.prints.example")


@cache
def own_work(number):
    return seal_unmarked(resize_to(draw_blots(number), 384, 384))


def record_works(path, count):
    ledger = Ledger(path)
    ledger.add_all(entry_of(own_work(n).verdict, own_work(n).pixels, f"art/work-{n}.png") for n in range(count))
    return ledger


def download_gallery(folder, files, works):
    """Return the addresses of the own works, which are spread evenly among the files."""
    folder.mkdir(parents=True)
    own_addresses = []
    for index in range(files):
        path = folder / f"{index:03}.jpg"
        address = f"https://{SITES[len(own_addresses) % 2]}/item/{index}"
        if index % (files // works) == 1 and len(own_addresses) < works:
            to_pillow(own_work(len(own_addresses)).pixels).crop((8, 16, 376, 384)).save(path, quality=90)
            own_addresses.append(address)
        else:
            to_pillow(draw_blots(1000 + index)).resize((96, 96)).save(path)
        path.with_name(f"{path.name}.json").write_text(json.dumps({"category": "shop", "post_url": address}))
    return own_addresses
