"""Keeping whole the subjects of a statistic that has several rows for each."""

from typing import Any

import numpy as np

from .._base.errors import quote
from .._data.labels import encode
from .._data.sample import Sample
from ..schemes._base import takes_groups
from ..schemes._deletions import Deletions
from ..schemes._planning import plan
from ..statistics._base import row_arguments


def plan_for(spec: Any, cv: Any, sample: Sample, groups: Any, seed: Any, y: Any) -> Deletions:
    """As `plan`, where the subjects stand in for any groups that are not given."""
    subjects = sample.params.get("subjects") if "subjects" in row_arguments(spec) else None
    if subjects is None:
        return plan(cv, sample, groups, seed, y)
    labels, codes = encode(subjects, sample.n_rows, "subjects")
    by_subject = groups is None and takes_groups(cv)
    deletions = plan(cv, sample, subjects if by_subject else groups, seed, y)
    if by_subject and deletions.by_group:
        deletions.noun = "subject"
        return deletions
    # Numbers that add up to 0 within each subject do so in a deletion just if it splits none.
    values = np.random.default_rng(0).random(sample.n_rows)
    values -= (np.bincount(codes, values) / np.bincount(codes))[codes]
    if sample.weights is not None:
        values *= sample.weights > 0
    if len(splitting := np.flatnonzero(np.abs(deletions.plain.sums(values)) > 1e-7)):
        rows = deletions.rows(splitting[0])
        split = np.flatnonzero(np.abs(np.bincount(codes[rows], values[rows])) > 1e-9)
        who = f"subject {quote(labels[split[0]])}" if len(split) else "some subject"
        raise ValueError(
            f"A deletion takes only some of the rows of {who}. Give each subject one group, "
            "cluster or weight in all their rows, and use a scheme that keeps those whole."
        )
    return deletions
