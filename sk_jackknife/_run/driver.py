"""The one way through: data, scheme, engine, result."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._base.errors import quote
from .._checks.review import Stage, review
from .._checks.run import Run
from .._data.labels import encode
from .._data.sample import Sample
from .._models.fitting import with_splits
from .._results.record import Record
from .._results.result import JackknifeResult, result_of
from ..schemes._base import takes_groups
from ..schemes._deletions import Deletions
from ..schemes._planning import is_auto, plan
from ..schemes._subsets import MAX_PAIR_REFITS, Pairs, require_pairs, too_many
from ..statistics._base import row_arguments
from . import engine
from .auto_cv import Chooser
from .binding import bind, class_codes
from .calls import Options, known_keywords


class Jackknife:
    """One statistic or model on one sample, ready to run."""

    def __init__(
        self, spec: Any, sample: Sample, groups: Any, options: Options, y: Any = None
    ) -> None:
        self.options = options
        self._plan = partial(_planned, spec, sample, groups, options.random_state, y)
        self.deletions = self._plan(None if is_auto(options.cv) else options.cv)
        if options.method == "infinitesimal" and not self.deletions.is_partition:
            raise ValueError(
                "method='infinitesimal' works by row, group or block, not with "
                f"{type(options.cv).__name__}. Use method='auto' for that."
            )
        if options.order == 2:
            require_pairs(self.deletions, "order=2")
        given = replace(with_splits(spec, sample, groups), is_survey=self.deletions.reweights)
        with known_keywords(sample.params):
            self.bound = bind(spec, given, options)
        if self.deletions.reweights and not self.bound.facts.takes_weights:
            raise ValueError(
                f"{type(options.cv).__name__} reweights the rows that stay, and {self.bound.name} "
                "takes no sample_weight. Use a statistic or model that does, or give your function "
                "that argument."
            )
        if not self.bound.facts.takes_negative_weights and self.deletions.has_negative_weights:
            raise ValueError(
                f"Some replicate weights are negative, which {self.bound.name} cannot take. Means, "
                "totals, Quantile(q, woodruff=True) and functions of your own can. Or set them to "
                "0, with weights.clip(0), which changes the errors slightly."
            )
        has_weights = sample.any_weights is not None
        planned = Run(self.deletions, options.execution, self.bound, has_weights=has_weights)
        review(planned, Stage.PLANNED)

    def run(self) -> JackknifeResult:
        pairs = self.pairs("order=2") if self.options.order == 2 else None
        return self.singles(pairs)

    def singles(self, pairs: Record | None = None) -> JackknifeResult:
        bound, options, run = self.bound, self.options, self._replicated()
        deletions, replicates = run.deletions, run.replicates
        record = replace(run.make_record(options.center), pairs=pairs, inference=options.inference)
        if bound.own_interval is not None:
            record = bound.own_interval.applied(record)
        if run.was_refitted:
            record = replace(record, diagnostics=bound.diagnostics(deletions))
        if options.inference == "adjusted" and record.combination.deletes:
            hansen = bound.hansen_adjustment(deletions, retuned=bool(run.other_choices))
            record = replace(record, hansen=hansen)
        run.record = record
        review(run, Stage.FINISHED)
        if bound.tuned_estimate is not None:
            record = replace(record, estimate=bound.tuned_estimate, ignores_tuning=True)
        reason = replicates.reason
        if run.scheme_reason:
            reason = f"{run.scheme_reason}, so {deletions.count:,} {deletions.noun}s; {reason}"
        return result_of(record, replicates.method, reason, bound.estimator)

    def _replicated(self) -> Run:
        bound, method, how = self.bound, self.options.method, self.options.execution
        if not is_auto(self.options.cv):
            return engine.compute(Run(self.deletions, how, bound), method)
        seed = self.options.random_state
        run = Chooser(bound, self.deletions, self._plan, method, how, seed).run()
        self.deletions = run.deletions
        return run

    def pairs(self, purpose: str) -> Record:
        """Return the record of deleting every two parts. Work past the limits is refused first."""
        if is_auto(self.options.cv):
            raise ValueError(
                f'{purpose} needs equal parts, which cv="auto" may not give. Leave cv out.'
            )
        if (own := self.bound.own_interval) is not None:
            raise ValueError(f"{own.no_bias.rstrip('.')}, so it has no {purpose}.")
        require_pairs(self.deletions, purpose)
        # Both corrections magnify the mean over pairs about m² times, so none may be missing.
        strict = replace(self.options.execution, on_error="raise", offers_on_error=False)
        pairs = Pairs(self.deletions)
        run = Run(pairs, strict, self.bound, judges_variance=False)
        fast = engine.attempt_fast(self.options.method, lambda: engine.run_fast(run))
        n_refits = pairs.count if isinstance(fast, str) else len(fast.unsettled())
        if n_refits > MAX_PAIR_REFITS:
            raise too_many(purpose, f"{n_refits:,} refits", MAX_PAIR_REFITS, self.deletions)
        return engine.complete(run, fast).make_record()


def _planned(spec: Any, sample: Sample, groups: Any, seed: Any, y: Any, cv: Any) -> Deletions:
    """Plan deletions that split no subject. Subjects stand in for groups that are not given."""
    subjects = sample.params.get("subjects") if "subjects" in row_arguments(spec) else None
    if subjects is None:
        deletions = plan(cv, sample, groups, seed, y)
        classes = class_codes(spec, sample) if deletions.deletes_half else None
        return deletions if classes is None else deletions.keeping(classes)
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
            "cluster or weight in all their rows, and use a scheme that keeps those whole, "
            "such as Survey(strata, clusters=subjects)."
        )
    return deletions
