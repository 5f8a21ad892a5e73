"""The steps of ``actml price``."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from actml._design.columns import read_levels
from actml._design.messages import listing
from actml.cli._book import PolicyBook
from actml.cli._folder import drafts_for
from actml.cli._policies import names_in
from actml.cli._terminal import Run, as_sentence, data_warnings
from actml.cli._validate import measure, score_rows
from actml.estimators import AutoGLM, RatingPlan, TweedieGLM
from actml.estimators._linear.notices import OFF_BALANCE
from actml.estimators.pricing._auto_glm import columns as raw
from actml.estimators.pricing._auto_glm.candidates import quoted
from actml.io import save, tariff
from actml.report._wording import amount
from actml.rules import Monotone

# The plain GLM shrinks a factor with more levels, or with a level that has fewer claims.
_MOST_PLAIN_LEVELS, _LEAST_LEVEL_CLAIMS = 100, 3
_FAR_FROM_TESTED = 0.25  # the mean change in price, between the tested model and the saved one
_OFF_BALANCE = 0.01  # of the model's total, against that of the losses it was fitted to
_WELL_BEHIND = 1.02  # the deviance, over the plain GLM's


def plan_settings(flags: Mapping[str, Any], premium: str | None) -> dict[str, Any]:
    """Return the arguments of `RatingPlan` that the flags give."""
    settings = {name: value for name, value in flags.items() if value is not None}
    if total := settings.pop("total", None):
        if total == "premium" and premium is None:
            raise ValueError("--total premium needs --premium, the column of premiums now charged")
        settings["target"] = total if total == "premium" else _figures("--total", total, 1)[0]
        if total != "premium" and not 0 < settings["target"] < np.inf:
            raise ValueError(f"--total must be a positive amount, not {total}")
    if "max_change" in settings:
        if premium is None:
            raise ValueError("--max-change needs --premium, the column of premiums now charged")
        limits = _figures("--max-change", settings["max_change"], 2)
        settings["max_change"] = limits if len(limits) == 2 else limits[0]
    if "base_policy" in settings:
        pairs = [text.partition("=") for text in names_in(settings["base_policy"])]
        if not all(name and mark for name, mark, _ in pairs):
            raise ValueError("--base-policy must look like area=urban,age=40")
        settings["base_policy"] = {name.strip(): value.strip() for name, _, value in pairs}
    return settings


def run_pricing(
    run: Run,
    book: PolicyBook,
    title: str,
    notices: list[str],
    targets: Mapping[str, Path],
    power: float | str = 1.5,
    settings: Mapping[str, Any] | None = None,
    refit: bool = True,
) -> None:
    """Test the method on a holdout, fit the model to price with, and write the files together."""
    rows, columns, target = book.rows, book.columns, book.columns.target
    settings = _with_book(given := settings or {}, book)
    if settings:  # on a flat rate, so that a mistaken flag shows before the long fits
        flat = TweedieGLM(1, formula="1", exposure=columns.exposure).fit(rows, rows[target])
        with data_warnings():  # they would be of prices that nobody pays
            RatingPlan(flat, **settings).set_params(base_policy=None).fit(rows)
    held = book.split.choose(rows, columns.cluster)
    train, test = rows[~held], rows[held]

    run.step(f"Searching for a tariff in {len(train):,} training rows")
    auto = AutoGLM(
        power=power,
        features=columns.features,
        categorical=columns.categorical or None,
        exposure=columns.exposure,
        keep=book.wanted.keep,
        rules=[Monotone(x, increasing=up) for x, up in book.wanted.monotone.items()] or None,
    ).fit(train, train[target])
    models: dict[str, Any] = {"auto": auto}

    run.step("Fitting the plain GLM")
    formula, about_plain = _plain_formula(book, train)
    plain = TweedieGLM(power, formula=formula, exposure=columns.exposure, cluster=columns.cluster)
    try:
        plain.fit(train, train[target]).predict(test)
        models["tweedie"] = plain
    except ValueError as error:
        about_plain = "The plain GLM is left out of the test; see the warnings."
        notices = [*notices, f"The plain GLM failed, so it is left out of the test: {error}."]

    final = auto
    if refit:
        run.step(f"Searching again in all {len(rows):,} rows")
        final = clone(auto).fit(rows, rows[target])
    fitted, losses = final.predict(rows).sum(), rows[target].sum()
    if is_measured := book.excess > 0 and "large_loss_factor" not in given:
        # So that the total is the losses'.
        settings["large_loss_factor"] = float((losses + book.excess) / fitted)
    elif "target" not in given:
        notices = [*notices, *_about_balance(fitted / losses, given.get("large_loss_factor"))]
    saved = RatingPlan(final, **settings).fit(rows) if settings else final

    run.step(f"Measuring {len(test):,} holdout rows")
    drift = _drift(auto, final, rows) if refit else None
    facts = {
        "Saved model": _about_saved(book, len(train), drift),
        "Rated on": _about_terms(book, final),
        "Left out": list(_about_left_out(book, final)),
        **book.facts,
        "Prices": list(_about_prices(book, saved, is_measured)),
        "Tested": [
            f"“auto” is the search's tariff from the {len(train):,} training rows. {about_plain}"
        ],
    }
    facts = {label: lines for label, lines in facts.items() if lines}
    report = measure(
        models,
        test,
        columns,
        len(train),
        [*_about_drift(drift), *_about_names(final), *notices],
        title=title,
        description=(
            f"A Tweedie tariff for {target}, with power {auto.best_estimator_.power_:.4g}. "
            f"{book.split.describe()}"
        ),
        count=columns.count,
        experience=(rows, rows[target]),
        experience_by=[*dict.fromkeys([*columns.features, *final.__actml_inputs__().features])],
        facts=facts,
        refits={"auto": final},
    )

    deviance = report.deviance["deviance"]
    if deviance["auto"] > _WELL_BEHIND * deviance.get("tweedie", np.inf):
        report.warnings.append(
            "The saved model is “auto”, though the plain GLM has the lower deviance on this "
            "holdout; to price with a plain GLM, use 'actml validate --save'."
        )

    run.step("Writing the files")
    with drafts_for(targets) as folder:
        with data_warnings() as about_tariff:
            tariff(saved).to_excel(folder / "tariff.xlsx")
        own = [x for x in final.warnings_ if x not in auto.warnings_ and OFF_BALANCE not in x]
        own += saved.warnings_ if saved is not final else []
        report.warnings += [as_sentence(f"the saved model: {x}") for x in own] + about_tariff
        run.restate(report)
        save(saved, folder / "model.json")
        report.to_html(folder / "report.html")
        report.to_json(folder / "figures.json")
    run.show(report, score_rows(report), facts)
    run.say(f"Wrote {', '.join(map(str, targets.values()))}")


def _figures(flag: str, text: str, most: int) -> tuple[float, ...]:
    try:
        if len(figures := tuple(map(float, text.split(",")))) <= most:
            return figures
    except ValueError:
        pass
    example = "0.1 or -0.05,0.2" if most > 1 else "2500000, or the word premium"
    raise ValueError(f"{flag} must look like {example}, not {text!r}")


def _with_book(settings: Mapping[str, Any], book: PolicyBook) -> dict[str, Any]:
    """Fill in the settings that depend on the rows."""
    own, rows = dict(settings), book.rows
    if own.get("target") == "premium":
        own["target"] = float(rows[book.columns.premium].sum())
    if "max_change" in own:
        own["current"] = book.columns.premium
    if "base_policy" in own:
        # The search has yet to choose its columns, so those not given take their usual value.
        usual = {x.name: _usual(rows[x.name], x) for x in book.rated}
        for name, text in own["base_policy"].items():
            if name not in rows:
                raise ValueError(
                    f"--base-policy names {name!r}, which is no feature; choose from "
                    f"{listing(usual)}"
                )
            usual[name] = _value_of(name, text, rows[name])
        own["base_policy"] = usual
    return own


def _usual(column: pd.Series, kind: raw.RatingColumn) -> Any:
    value = column.mode().iloc[0] if kind.histogram is None else column.quantile(0.5, "lower")
    return value.item() if isinstance(value, np.generic) else value


def _value_of(name: str, text: str, column: pd.Series) -> Any:
    if column.dtype.kind in "fiu":
        try:
            return float(text)
        except ValueError:
            raise ValueError(f"--base-policy needs a number for {name!r}, not {text!r}") from None
    if text not in (labels := read_levels(column).labels):
        raise ValueError(f"--base-policy has {name}={text}; choose from {listing(labels)}")
    return text == "True" if column.dtype.kind == "b" else text


def _plain_formula(book: PolicyBook, train: pd.DataFrame) -> tuple[str, str]:
    """Return a line for each number and a relativity for each level, where the rows allow it."""
    terms, shrunk, filled = [], [], []
    has_claim = train[book.columns.target].to_numpy() > 0
    for column in book.rated:
        term, values = quoted(column.name), train[column.name]
        if column.histogram is None:
            term = f"C({term})" if column.is_coded else term
            claims = pd.Series(has_claim).groupby(read_levels(values).codes).sum()
            if len(claims) > _MOST_PLAIN_LEVELS or claims.min() < _LEAST_LEVEL_CLAIMS:
                term = f"shrunk({term})"
                shrunk.append(column.name)
        elif column.has_missing:
            middle, blank = np.nan_to_num(values.median()), values.isna().to_numpy()
            is_priced = has_claim[blank].sum() >= _LEAST_LEVEL_CLAIMS
            term = f"I({term}.fillna({middle:.6g}))" + f" + I({term}.isna())" * bool(is_priced)
            filled.append(column.name)
        terms.append(term)
    about = "“tweedie” is a plain GLM, with a line for each number and a relativity for each level"
    if shrunk:
        about += f"; it shrinks {listing(shrunk)}, for having many or thin levels"
    if filled:
        about += f"; it fills the blanks of {listing(filled)} with the median"
    return " + ".join(terms) or "1", f"{about}."


def _drift(tested: AutoGLM, final: AutoGLM, rows: pd.DataFrame) -> float:
    """Return the mean change in price that the refit brings, apart from that in their level."""
    before, after = tested.predict(rows), final.predict(rows)
    return float(np.abs(after / after.sum() - before / before.sum()).sum())


def _about_drift(drift: float | None) -> Iterator[str]:
    if drift is not None and drift > _FAR_FROM_TESTED:
        yield (
            f"The saved model's prices are {drift:.0%} from the tested model's on average, so the "
            "test says little of them; steady the search with --cap, or save the tested model "
            "with --no-refit."
        )


def _about_balance(ratio: float, load: float | None) -> Iterator[str]:
    """Warn of a gap between the model's total and the losses, unless the given load closes it."""
    if min(abs(ratio - 1), abs(ratio * (load or 1) - 1)) <= _OFF_BALANCE:
        return
    remedy = "pass --large-loss-factor"
    if load is not None:
        remedy = "unless your load allows for it, multiply --large-loss-factor by"
    yield (
        f"The saved model's loss costs add up to {ratio:.1%} of the losses, since a Tweedie fit "
        f"does not hold their total; to close the gap, {remedy} {1 / ratio:.4f}."
    )


def _about_saved(book: PolicyBook, n_train: int, drift: float | None) -> list[str]:
    if drift is None:
        return [f"“auto”, fitted on the {n_train:,} training rows only, just as it was tested."]
    return [
        f"“auto”, refitted on all {len(book.rows):,} rows, holdout included. The report's "
        f"effects are its own. The test is of the same search on the {n_train:,} training rows, "
        f"whose prices differ by {drift:.1%} on average."
    ]


def _terms(model: AutoGLM) -> list[str]:
    return list(model.search_.query("outcome == 'kept'")["columns"])


def _about_terms(book: PolicyBook, model: AutoGLM) -> list[str]:
    terms = [*filter(None, [book.wanted.keep]), *(x.replace(", ", " x ") for x in _terms(model))]
    lines = [f"{', '.join(terms)}." if terms else "Nothing: no column shows more than chance."]
    used = model.__actml_inputs__().features
    if codes := [x.name for x in book.rated if x.is_coded and x.name in used]:
        lines.append(f"Taken as codes, not amounts: {', '.join(codes)}.")
    for name, rises in book.wanted.monotone.items():
        if name in used:
            lines.append(f"The price never {'falls' if rises else 'rises'} as {name} rises.")
    return lines


def _about_left_out(book: PolicyBook, model: AutoGLM) -> Iterator[str]:
    used = model.__actml_inputs__().features
    idle = {
        x: "no clear gain beside the other columns" for x in book.columns.features if x not in used
    }
    reasons = book.left_out | idle
    for reason in dict.fromkeys(reasons.values()):
        yield f"{', '.join(name for name in reasons if reasons[name] == reason)} ({reason})."
    if raw.OUTCOME in reasons.values():
        yield "If a column is in truth known at the sale, --keep puts it back."


def _about_names(model: AutoGLM) -> Iterator[str]:
    """Doubt the columns that only their names speak against."""
    used = model.__actml_inputs__().features
    if names := [name for name in used if raw.sounds_like_claims(name)]:
        yield (
            f"The tariff rates on {listing(names)}, which by name may be claims of the same "
            "period. Unless known at the sale, that flatters the test; leave it out with --exclude."
        )
    if names := [name for name in used if "premium" in name.lower()]:
        yield (
            f"The tariff rates on {listing(names)}. If that is the premium now charged, give it "
            "as --premium, to test against it."
        )


def _about_load(book: PolicyBook, plan: RatingPlan) -> str:
    """Tell the part of a measured load that is for large losses from the part that is not."""
    load, own = plan.large_loss_factor_, 1 + book.excess / book.rows[book.columns.target].sum()
    return (
        f"The loss costs are loaded by {load:.4f}: {own:.4f} for the losses over the cap, times "
        f"{load / own:.4f} to bring the model's total to that of the capped losses."
    )


def _about_prices(
    book: PolicyBook, saved: AutoGLM | RatingPlan, is_measured: bool
) -> Iterator[str]:
    rows, premium = book.rows, book.columns.premium
    losses = rows[book.columns.target].sum() + book.excess
    against = f"losses of {amount(losses)}" + " before the cap" * bool(book.excess)
    against += f" and premiums now of {amount(rows[premium].sum())}" if premium else ""
    yield f"They add up to {amount(saved.predict(rows).sum())} on all the rows, against {against}."
    if isinstance(saved, AutoGLM):
        yield "They are loss costs, with no trend, expenses or profit."
        return
    if is_measured:
        yield _about_load(book, saved)
    elif saved.large_loss_factor_ != 1:
        yield f"The loss costs are loaded by {saved.large_loss_factor_:.4f} for large losses."
    steps = saved.steps_
    moved = [f"{name} {x:+.1%}" for name, x in steps["change"].items() if abs(x) >= 5e-4]
    start = amount(steps["total"].iloc[0])
    yield f"From the model's loss cost of {start}: {', '.join(moved) or 'no change'}."
