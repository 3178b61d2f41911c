"""A sealed and recorded picture, copies of it, and a server, for the tests of the ledger and the page."""

import asyncio
import os
import shutil
import threading
from contextlib import contextmanager
from dataclasses import replace
from functools import cache

from PIL import Image

from anchormark_core import Ledger, Sealer, find_readers, load_picture
from anchormark_core.imaging.filters import resize_to
from anchormark_core.ledger.nouns import Entry, Feature, File, Mark, SmallCopy, View, Work
from anchormark_core.ledger.recording import make_entry
from anchormark_core.media.pictures import to_pillow
from anchormark_core.media.sources import as_content
from anchormark_core.sealing.clip_sealer import ClipSealer
from anchormark_core.sealing.files import FileDrafter
from anchormark_core.sealing.job import Books, seal_and_record
from anchormark_core.server.host import Host
from anchormark_core.server.standalone import listening

from films import scenery
from first_look import no_first_search
from helpers import CPU, KEY, MARKED, MESSAGE, UNMARKED, noise

MARKUP = "<img src=x>&<b>"
NAME = "&lt;img src=x&gt; & 'b'.png" if os.name == "nt" else "<img src=x onerror=alert(1)> & 'b'.png"  # Windows forbids <
READERS = [*find_readers("sd3"), *find_readers("demo")]
PLAIN, FOREIGN = load_picture(UNMARKED), load_picture(MARKED).flip(1).roll(1, 0)


def seal_unmarked(pixels, message=MESSAGE, alpha=None, key=KEY):
    with no_first_search():
        return Sealer(key, message, readers=READERS).seal(pixels, alpha)


@cache
def sealed():
    return seal_unmarked(PLAIN, MARKUP)


@cache
def sealed_clip():
    """A pan of 21 frames at 16 a second, and how it was sealed."""
    frames = scenery(21)
    with no_first_search():
        return frames, ClipSealer(Sealer(KEY, MESSAGE, readers=find_readers("sd3")), CPU).seal_frames(frames, 16)


def draw_blots(seed):
    """Blots of colour, which are rich in features."""
    return (0.2 + 0.6 * (resize_to(0.5 + 0.1 * noise(3, 20, 20, seed=seed), 512, 512) - 0.5).mul(60).sigmoid()).clamp(0, 1)


def entry_of(verdict, source, name, sha256=None, alpha=None):
    return make_entry([verdict.detection], as_content(source, alpha), name, sha256)


def add_records(ledger, marks, source, name):
    return ledger.add(make_entry(marks, as_content(source), name))


def sealed_copy(sealer, source, target, ledger=None):
    return seal_and_record(sealer, FileDrafter(source, target), Books(ledger))


def recorded(path):
    ledger = Ledger(path)
    ledger.add(entry_of(sealed().verdict, sealed().pixels, "<i>original</i>.png"))
    return ledger


def small_entry(number, name=None, message="m", picture=b"picture" * 60):
    """A file of a work of its own. It is sound, and has no real picture."""
    work = Work(f"work {number}", None, [SmallCopy(0.0, {}, b"thumbnail", picture)], [View(0.0, [Feature(1, 2, 3)])])
    return Entry(work, [Mark(KEY.fingerprint, message, b"nonce", {})], File(name or f"picture-{number}.png", f"{number:064}"))


def small_records(numbers):
    return [small_entry(number) for number in numbers]


def damage_table(ledger, table):
    """Spoil the first byte of a table's first page, which says what kind of page it is."""
    with ledger.read() as queries:
        page = queries.fetch_value("SELECT rootpage FROM sqlite_master WHERE name = ?", table)
    data = bytearray(ledger.path.read_bytes())
    data[4096 * (page - 1)] = 0
    ledger.path.write_bytes(data)


def altered():
    pixels = sealed().pixels.clone()
    pixels[:, 40:168, 350:478] = FOREIGN[:, 200:328, 100:228]
    return pixels


def forged():
    return (FOREIGN + 3 * (sealed().pixels - PLAIN)).clamp(0, 1)


def found_folder(folder):
    """Marked, edited, altered, forged, unmarked and broken files, and one of another kind."""
    (folder / "deeper").mkdir(parents=True)
    to_pillow(sealed().pixels).save(folder / NAME)
    to_pillow(sealed().pixels).rotate(20).crop((30, 10, 460, 440)).save(folder / "deeper" / "edited.jpg", quality=90)
    to_pillow(altered()).save(folder / "altered.jpg", quality=90)
    to_pillow(forged()).save(folder / "forged.png")
    Image.open(UNMARKED).resize((128, 128)).save(folder / "unmarked.jpg")
    (folder / "broken.png").write_bytes(MARKED.read_bytes()[:2000])
    shutil.copy(__file__, folder / "notes.txt")
    return folder


@contextmanager
def serving(ledger=None, public=False, limits=None, readers=READERS, **more):
    """On loopback, in a thread. It gives the URL."""
    host = Host(
        lambda: {"test": KEY}, lambda: readers, lambda: ledger if ledger and os.path.exists(ledger.path) else None, public
    )
    loop = asyncio.new_event_loop()
    server = listening(replace(host, **more), "127.0.0.1", 0, limits)
    url = loop.run_until_complete(server.__aenter__())
    (thread := threading.Thread(target=loop.run_forever, daemon=True)).start()
    try:
        yield url
    finally:
        asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
