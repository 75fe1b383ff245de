"""Estimates whose uncertainty comes from draws: a bootstrap's, or a posterior's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from smsr.exceptions import listing
from smsr.inference.intervals import from_draws
from smsr.inference.intervals.estimates import Estimates, check_same_outputs
from smsr.inference.posterior import sample
from smsr.limits import check_draws
from smsr.numerics.types import Array

_WILD_SD = 3.0
"""An sd that is this many times the width of the 95% interval is set by a few draws."""
_DRAWS_AT_ONCE = 2000


def by_draws(
    base: Estimates, drawn: Array, note: str, acceleration: Array | None, kind: str = "replicates"
) -> Estimates:
    frame, notes = pd.DataFrame(drawn, columns=base.values.index), [*base.notes, note]
    for what, flags in (("Infinite", np.isinf(frame)), ("Undefined, and left out,", frame.isna())):
        if counts := [f"{name} in {count}" for name, count in flags.sum().items() if count]:
            notes.append(f"{what} in some {kind}: {listing(counts, 30)}.")
    errors = pd.Series(from_draws.draw_errors(drawn), frame.columns)
    method = "percentile" if acceleration is None else "bca"
    found = Estimates(
        base.values, errors, base.ranges, notes, method, None, None, frame, acceleration
    )
    return replace(found, unknown=base.unknown)


@np.errstate(all="ignore")
def by_posterior(base: Estimates, posterior: sample.Posterior) -> Estimates:
    """The same outputs, with the medians and intervals of their draws."""
    assert base.measure is not None
    values = posterior.values
    check_draws(len(values), len(base.values), copies=6)
    parts = np.array_split(values, 1 + len(values) // _DRAWS_AT_ONCE)
    drawn = np.concatenate([base.measure.function(part) for part in parts])

    own = posterior.diagnose(pd.DataFrame(drawn, columns=base.values.index))
    own.index = own.index.to_flat_index()
    checked = pd.concat([posterior.checked, own.drop(posterior.checked.index, errors="ignore")])
    notes = [x for x in base.notes if x not in base.notes_on_estimates]
    verdict = sample.verdict(checked, len(values))
    return _with_medians(replace(base, notes=notes), drawn, verdict, posterior.notes[1:])


def pooled_posteriors(parts: Mapping[str, Estimates], weights: Array, criterion: str) -> Estimates:
    """The posteriors of several models as one. Each gives a share of its draws, by its weight."""
    check_same_outputs(parts)
    drawn, notes = [], []
    for (name, each), weight in zip(parts.items(), weights, strict=True):
        own = np.asarray(each.draws)
        drawn.append(own[np.linspace(0, len(own) - 1, round(weight * sample.DRAWS)).astype(int)])
        notes += [f"{name}: {x}" for x in each.notes[:-1]]
    note = f"The posteriors of {len(parts)} models are pooled by {criterion} weight."
    base = replace(next(iter(parts.values())), notes=[])
    return _with_medians(base, np.concatenate(drawn), note, notes)


def _with_medians(base: Estimates, drawn: Array, source: str, more: Sequence[str]) -> Estimates:
    found = by_draws(replace(base, unknown=()), drawn, source, None, "draws")
    assert found.draws is not None
    notes, widths = [*found.notes, *more], found.limits(0.05).diff(axis=1)[1]
    if len(wild := widths.index[np.isfinite(widths) & (found.errors > _WILD_SD * widths)]):
        notes.append(f"A few extreme draws set the sd of {listing(wild)}. Use the interval.")
    notes.append("Each estimate is a median.")
    return replace(found, values=found.draws.median(), method="posterior", notes=notes)
