"""Running experiments, with a journal to resume from, and writing their results."""

import json
from collections.abc import Sequence
from contextlib import closing
from dataclasses import asdict
from typing import Any

import scipy  # noqa: F401  (so that its absence shows before a run, and not after)
from tqdm import tqdm

from ...batch.journal import Journal, Row
from ...common.atomic_write import replace_text
from ...common.errors import MissingExtra
from ...schemes.base import NeedsModel
from . import figures, summary
from .experiments import EXPERIMENTS
from .trial import Condition, NotRun, Options


def plan_trials(conditions: Sequence[Condition], count: int) -> list[tuple[int, Condition]]:
    """Return each trial as a picture's index and a condition.

    They go picture by picture, so that each is made once and a run that is cut short is still balanced.
    """
    condition_counts = [condition.count or 0 for condition in conditions]
    trials = []
    for index in range(max([count, *condition_counts])):
        for condition in conditions:
            if index < (condition.count or count):
                trials.append((index, condition))
    return trials


def measure(name: str, source: Any, options: Options, journal: Journal) -> list[Row]:
    experiment = EXPERIMENTS[name]
    conditions = list(experiment.conditions(source, options))
    if options.rows:
        conditions = [condition for condition in conditions if set(map(str, condition.labels.values())) & set(options.rows)]
    count = min(options.count or experiment.count, source.available)
    results = []
    skipped = set()
    for index, condition in tqdm(plan_trials(conditions, count), name, disable=None):
        result = {"id": f"{condition.labels}/{index}", "labels": condition.labels, "index": index, "family": source.family(index)}
        if str(condition.labels) in skipped:
            continue
        try:
            result = journal.get(result["id"]) or {**result, **condition.measure(index)}
            journal.add(result)
        except (NotRun, MissingExtra, NeedsModel) as reason:
            result["not_run"] = str(reason)
            skipped.add(str(condition.labels))
        results.append(result)
    return results


def run(name: str, source: Any, options: Options, job: str) -> str:
    """Run one experiment. It leaves its trials, tables and any plot in `options.out`, and returns the table."""
    experiment = EXPERIMENTS[name]
    stem = options.out / name
    heading = f"## {experiment.title}\n\n"
    if source.kind not in experiment.sources:
        return f"{heading}Not run: it needs --{' or --'.join(experiment.sources)}.\n"
    options.out.mkdir(parents=True, exist_ok=True)
    with closing(Journal(stem.with_suffix(".jsonl"), job, "id")) as journal:
        results = measure(name, source, options, journal)
        table = summary.tabulate(experiment, results)
    if not table:
        return f"{heading}Not run: this source has no pictures for it, or --row names none of its rows.\n"
    text = f"{heading}Source: {source.description}. Brackets hold 95% intervals.\n\n{summary.to_markdown(experiment, table)}"
    summary_json = {"experiment": name, "source": source.description, "seed": source.seed, "rows": [asdict(row) for row in table]}
    replace_text(stem.with_suffix(".json"), json.dumps(summary_json, indent=1))
    replace_text(stem.with_suffix(".md"), text)
    replace_text(stem.with_suffix(".csv"), summary.to_csv(experiment, table))
    if experiment.plot and (measured := [row for row in table if row.statistics]):
        figures.draw(measured, f"{experiment.title}\n{source.description}", stem.with_suffix(".png"), **experiment.plot)
    return text
