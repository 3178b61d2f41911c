"""`anchormark bench-releases`."""

import sys
from contextlib import ExitStack
from pathlib import Path

import click
from tqdm import tqdm

from ..common.scratch import scratch_folder
from ..common.version import PACKAGE
from ..research.bench.releases.comparison import COPIES, compare_readings, describe, make_copies
from ..research.bench.releases.release import Release, check_out, running_release
from . import bench, options

THIS_CODE = "this code"


@click.command("bench-releases")
@click.argument("cases", type=options.PATH)
@click.option(
    "--against",
    "revisions",
    multiple=True,
    required=True,
    metavar="COMMIT",
    help="An earlier commit of this checkout, or a folder that holds one. May be repeated.",
)
@click.option("--copy", "kinds", type=click.Choice(list(COPIES)), multiple=True, help="Only this kind of copy. May be repeated.")
@click.option("--only-lost", is_flag=True, help="Ask the earlier commits only about what this code misses, which is faster.")
@bench.paint
@bench.part
@bench.out
@click.option("--count", type=click.IntRange(1), help="Pictures, each of which gives a copy of every kind. All, by default.")
@bench.seed
def bench_releases(
    cases: Path,
    revisions: tuple[str, ...],
    kinds: tuple[str, ...],
    only_lost: bool,
    paint: Path | None,
    part: str | None,
    out: Path,
    count: int | None,
    seed: int,
) -> None:
    """Read the same edited copies with earlier commits and with this code, and list each that was lost or gained.

    CASES is a case list. The exit status is 1 if a copy was lost.
    """
    source = bench.replay_source(cases, seed, paint, part)
    folder = out.resolve() / "releases"
    with ExitStack() as stack:

        def start(name: str, revision: str) -> Release:
            scratch = stack.enter_context(scratch_folder())
            checkout = check_out(revision, scratch)
            return stack.enter_context(running_release(name, checkout, folder, scratch))

        earlier = [start(revision, revision) for revision in dict.fromkeys(revisions)]
        current = start(THIS_CODE, str(PACKAGE.parent))
        outcomes = []
        indices = range(len(source.paintable))[:count]
        for index in tqdm(indices, unit="picture", leave=False, disable=None):
            for copy in make_copies(source, index, kinds or list(COPIES), earlier):
                outcomes.append(compare_readings(copy, current, earlier, only_lost, folder / "lost"))
    names = [release.name for release in earlier]
    click.echo(describe(outcomes, names, only_lost), nl=False)
    for outcome in outcomes:
        if any(outcome.is_lost_since(name) for name in names):
            sys.exit(1)
    sys.exit(0)
