"""Keeping a running ComfyUI's spare up to date."""

import logging
import threading
import time
from pathlib import Path

from ..common.errors import InputError, cause_in_words
from ..ledger.spares import Spares

PAUSE = 2  # seconds between looks. The command, a node or the user's own hand may change the folder, and none of them tells us


class SpareKeeper:
    def __init__(self, spares: Spares) -> None:
        self.spares = spares
        self.state: object = None
        self.place: Path | None = None  # of the spare, while it is up to date
        self.problem: str | None = None

    def update(self) -> None:
        """Keep the spare if anything has changed. A failure is logged once, and tried again at the next change."""
        with self.spares.lock:
            try:
                state = self.spares.state()
                if state == self.state:
                    return
                self.state = state
                self.place = self.spares.keep()
                self.problem = None
            except (InputError, OSError) as error:
                problem = f"No spare could be kept in {self.spares.folder}: {cause_in_words(error)}"
                if problem != self.problem:
                    logging.warning("AnchorMark: %s", problem)
                self.place = None
                self.problem = problem

    def start(self) -> None:
        def watch() -> None:
            while True:
                self.update()
                time.sleep(PAUSE)

        if self.spares.is_kept:
            threading.Thread(target=watch, name="anchormark spare", daemon=True).start()
