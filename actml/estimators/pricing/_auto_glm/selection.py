"""Choose the terms: fit, drop what carries nothing, screen the rest, add the best, and repeat."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from actml._design.messages import count_of, listing
from actml.estimators.pricing._auto_glm.candidates import Candidate, TableMaker
from actml.estimators.pricing._auto_glm.columns import RatingColumn
from actml.estimators.pricing._auto_glm.drafts import Draft
from actml.estimators.pricing._auto_glm.screening import (
    Screened,
    TermEvidence,
    screen,
    with_bands_merged,
)
from actml.estimators.pricing._auto_glm.wishes import Wishes

KEPT, DROPPED, NOT_ADDED = "kept", "dropped", "not added"
CROWDED = "a second factor of thousands of levels"

# Gains, which are logs of Bayes factors.
_TO_KEEP_TABLE = 3.0  # a table is one of many that were tried, of which few matter
_TABLES_THAT_MATTER = 3  # so among a great many, a table needs more
_TO_BRING_IN = 1.5  # more for a table's third column, and for each that shows nothing alone
_TO_KEEP_COLUMN = 0.75  # where half of the columns matter
_TO_TRY = 1.5  # screening understates a table's gain, and a fit then decides
_TO_SCREEN_AGAIN = 0.5
_TO_MERGE = 25.0  # a weaker table does not show which of its bands are alike
_CLEAR = 2.0  # beyond the log of the number of rivals, which is about what chance gives their best
_CLEAR_IN_FEW = 100.0  # over the number of claims: with few, the dispersion is itself in doubt

_TABLES_A_ROUND = 4
_COEFFICIENTS_A_ROUND = 1200
_MOST_PAIRED = 24  # columns, taken in the order of their own gains
_MOST_COLUMNS = 2500  # of a table that is asked for, or a second large factor


@dataclass
class Trial:
    """What is known of one set of columns as a term."""

    candidate: Candidate
    gain: float
    outcome: str = NOT_ADDED


class Selection:
    """Every term that has been tried, by the columns that it reads."""

    def __init__(self, draft: Draft, columns: Sequence[RatingColumn], wishes: Wishes) -> None:
        self._draft, self._wishes, self._maker = draft, wishes, TableMaker(columns)
        self._columns = {column.name: column for column in columns}
        self.trials = {own.names: Trial(own, np.inf) for own in map(Candidate.main_effect, columns)}

    @property
    def kept(self) -> list[Trial]:
        """The terms of the model: main effects in their columns' order, then tables in turn."""
        return [trial for trial in self.trials.values() if trial.outcome == KEPT]

    def run(self, tell: Callable[[str], None]) -> None:
        """Choose the terms. The last round's are left for the final fit to weigh."""
        self._add_first_terms()
        n_rounds = max(math.ceil(self._wishes.most_tables / _TABLES_A_ROUND), 2)
        for number in range(1, n_rounds + 1):
            if fitted := self.kept:
                self._draft.refit([trial.candidate for trial in fitted])
            found = self._judge(fitted, list(dict.fromkeys(self._waiting())))
            has_grown = self._add_best(found, is_last=number == n_rounds)
            tell(f"round {number}: {self._description()}")
            if not has_grown:
                break
        self._drop_all_unless_clear()

    @property
    def _mains(self) -> list[Trial]:
        return [trial for trial in self.trials.values() if not trial.candidate.is_table]

    @property
    def _tables(self) -> list[Candidate]:
        return [trial.candidate for trial in self.kept if trial.candidate.is_table]

    def _add_first_terms(self) -> None:
        """Start with every main effect or, if they are too many, with those that do best alone."""
        mains = [trial.candidate for trial in self._mains]
        if sum(x.size for x in mains) > _COEFFICIENTS_A_ROUND or any(x.is_large for x in mains):
            found = self._judge([], mains)
            mains = [x for x in mains if not x.is_large or found[x].gain > _TO_KEEP_COLUMN]
        self._add_main_effects(mains)
        for names in self._wishes.tables:
            table = self._maker.table([self._columns[x] for x in names], most=_MOST_COLUMNS)
            if table is None:
                raise ValueError(
                    f"a table of {listing(names)} would have over {_MOST_COLUMNS:,} cells; "
                    "group their levels"
                )
            self._add_table(table, np.inf)

    def _waiting(self) -> Iterator[Candidate]:
        """Yield what has not been in a draft, unless it is a table that showed nothing."""
        mains = sorted(self._mains, key=lambda trial: -trial.gain)
        yield from (x.candidate for x in mains if x.outcome == NOT_ADDED)
        columns = [trial.candidate.axes[0].column for trial in mains if self._wishes.most_tables]
        free = [x for x in columns if x.name not in self._wishes.monotone][:_MOST_PAIRED]
        tables = [self._maker.table(pair) for pair in combinations(free, 2)]
        for pair in (own for own in self._tables if len(own.axes) == 2):
            tables += [self._maker.table([x], pair.axes) for x in free if x.name not in pair.names]
        for table in filter(None, tables):
            if (last := self.trials.get(table.names)) is None or (
                last.outcome == NOT_ADDED
                and (last.candidate != table or last.gain > _TO_SCREEN_AGAIN)
            ):
                yield table

    def _judge(
        self, fitted: Sequence[Trial], waiting: Sequence[Candidate]
    ) -> dict[Candidate, Screened]:
        """In one pass, weigh the draft's terms and screen some others."""
        terms = [trial.candidate for trial in fitted]
        sums, smoothing = self._draft.sums_by([*terms, *waiting]), self._draft.smoothing
        first = next(iter(sums.values()))
        dispersion = (
            smoothing.dispersion if smoothing else first.squares.sum() / first.information.sum()
        )
        found = {x: screen(x, sums[x], dispersion, [y.names for y in terms]) for x in waiting}
        for own in sorted(found, key=lambda own: found[own].gain):  # so the best of its kind stays
            self.trials[own.names] = Trial(own, found[own].gain)
        if fitted and (large := self._draft.large):
            trial = self.trials[large.names]
            trial.gain = screen(large, sums[large], dispersion, ()).gain
            trial.outcome = KEPT if trial.gain > self._bar(large) else DROPPED
            fitted = [other for other in fitted if other is not trial]
        if fitted and smoothing and smoothing.optimum:
            evidence = TermEvidence(
                smoothing.optimum, [sums[x.candidate] for x in fitted], dispersion
            )
            self._drop_weak_terms(fitted, evidence)
        return found

    def _drop_weak_terms(self, fitted: Sequence[Trial], evidence: TermEvidence) -> None:
        """Drop the terms that add too little, unless a table or the user needs them."""
        for trial, gain in zip(fitted, evidence.gains, strict=True):
            trial.gain = gain
        bars = [self._bar(trial.candidate) for trial in fitted]
        needed = {frozenset(names) for names in self._wishes.tables}
        tables_first = reversed([*zip(fitted, evidence.gains_in_turn(bars), bars, strict=True)])
        for trial, gain, bar in tables_first:
            trial.gain = gain
            if gain < bar and trial.candidate.names not in needed:
                trial.outcome = DROPPED
            else:
                needed |= {frozenset([name]) for name in trial.candidate.names}

    def _bar(self, term: Candidate) -> float:
        """Return the gain that a term needs. A column's follows the odds that columns matter."""
        if term.is_table:
            n_weak = sum(self.trials[frozenset([x])].gain < _TO_KEEP_COLUMN for x in term.names)
            against = np.log(self._n_rivals(term) / _TABLES_THAT_MATTER)
            return float(
                max(_TO_KEEP_TABLE, against) + _TO_BRING_IN * (n_weak + len(term.axes) - 2)
            )
        paired = {name for table in self._tables for name in table.names}
        are_clear = [x.gain > _CLEAR or x.candidate.names <= paired for x in self._mains]
        odds = (are_clear.count(True) + 1) / (are_clear.count(False) + 1)
        return float(np.clip(_TO_KEEP_COLUMN - np.log(odds), 0.5, _TO_KEEP_TABLE))

    def _n_rivals(self, term: Candidate) -> int:
        """Count the terms of as many columns that have been tried."""
        return sum(len(names) == len(term.names) for names in self.trials)

    def _add_best(self, found: Mapping[Candidate, Screened], is_last: bool) -> bool:
        """Add the main effects that gain enough and the best few tables; True if a draft grew."""
        ranked = sorted(found, key=lambda own: -found[own].gain)
        mains = [own for own in ranked if not own.is_table and found[own].gain > self._bar(own)]
        tables = [x for x in ranked if x.is_table and self.trials[x.names].candidate == x]
        room = min(self._wishes.most_tables - len(self._tables), _TABLES_A_ROUND)
        tables = [
            own for own in tables if found[own].gain > (self._bar(own) if is_last else _TO_TRY)
        ][: max(room, 0)]
        self._add_main_effects(mains)
        for own in tables:
            gain = found[own].gain
            self._add_table(with_bands_merged(own, found[own]) if gain > _TO_MERGE else own, gain)
        return any(self.trials[own.names].outcome == KEPT for own in (*mains, *tables))

    def _add_main_effects(self, mains: Iterable[Candidate]) -> None:
        """Add the best, up to the one that takes their coefficients past the limit."""
        room = _COEFFICIENTS_A_ROUND
        for trial in sorted((self.trials[own.names] for own in mains), key=lambda x: -x.gain):
            has_vast = any(other.candidate.size > _MOST_COLUMNS for other in self.kept)
            if (has_vast or self._draft.given_levels) and trial.candidate.size > _MOST_COLUMNS:
                trial.outcome = CROWDED
            elif trial.candidate.is_large or room > 0:
                trial.outcome = KEPT
                room -= 0 if trial.candidate.is_large else trial.candidate.size

    def _add_table(self, table: Candidate, gain: float) -> None:
        """Add a table, with the main effects of its columns, to which it leaves its margins."""
        self.trials.pop(table.names, None)
        self.trials[table.names] = Trial(table, gain, KEPT)
        for name in table.names:
            self.trials[frozenset([name])].outcome = KEPT

    def _drop_all_unless_clear(self) -> None:
        """Give weak terms the benefit of the doubt only in a book that shows some clear effect."""
        least = _CLEAR + _CLEAR_IN_FEW / self._draft.n_claims
        bars = (least + np.log(self._n_rivals(x.candidate)) for x in self.kept)
        is_clear = any(trial.gain > bar for trial, bar in zip(self.kept, bars, strict=True))
        for trial in [] if is_clear or self._wishes.tables else self.kept:
            trial.outcome = DROPPED

    def _description(self) -> str:
        tables = [" x ".join(axis.column.name for axis in own.axes) for own in self._tables]
        counts = (
            count_of(len(self.kept) - len(tables), "main effect"),
            count_of(len(tables), "table"),
        )
        return " and ".join(counts) + (f": {'; '.join(tables)}" if tables else "")
