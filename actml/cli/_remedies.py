"""Restate the library's remedies, which speak of Python, as things to do on the command line."""

import re

_REFIT = "refit with 'actml price', or with 'actml validate --ridge 0.01'"
_FLAGS = (
    "large_loss_factor|trend_factor|fixed_expense|variable_expense|profit|rounding|minimum|"
    "max_change|base_policy|ridge|lasso|max_iter"
)
_QUOTE = (
    "premiums|development|years|quote_year|subject_premium|threshold|trend|premium_trend|family|"
    "fit_above|dispersion|market_claims|market_cv|load|sd_load|expenses|minimum_rate_on_line"
)

# The library's words, and what to say in their place: for any command, or by command, with "" for
# the others. They are applied in order.
REMEDIES: dict[str, str | dict[str, str]] = {
    # Fitting
    r"(?:shrink them with|add a|refit it with a) ridge(?:, or use family='normal')?": {
        "validate": "shrink the coefficients with --ridge 0.01",
        "price": "leave the column out with --exclude",
        "": _REFIT,
    },
    r"put (the factor|it) in shrunk\(\)": {
        "validate": r"write \1 as shrunk(column) in --formula",
        "price": r"write \1 as shrunk(column) in --keep",
        "": "refit with 'actml price', which shrinks every factor",
    },
    r"say what they count as with fillna\(\)": {
        "validate": "say what they count as in --formula, as with column.fillna(0)",
        "price": "say what they count as in --keep, as with column.fillna(0)",
        "": "refit with 'actml price', which gives blanks a level of their own",
    },
    r"(feature column .* is missing \(NaN\) in [^;]*; fill or drop them)(?!,)": {
        "validate": r"\1, or write band(column, n=10) in --formula, which gives blanks a level",
        "": r"\1",
    },
    r"raise max_iter, or ": {"validate": "raise --max-iter, or ", "": ""},
    r"the features, the offset or y\b": "the features or the target",
    r"cap extreme values of y\b": {
        "price": "cap large losses with --cap",
        "": "cap large losses in the file",
    },
    r"Consider capping large losses": {"price": r"\g<0> with --cap", "": r"\g<0>"},
    r", as (?:std_errors|method)='quasi' does": "",
    r" \(family='quasi_poisson' allows negative values\)": " (--power 1 allows negative values)",
    r"; use family='poisson'": "",
    r"use method='laplace' or 'auto', a fixed power, or the poisson family.*dispersion": (
        "give --power a number"
    ),
    r", so method='quasi' cannot tell(.*), or method='laplace'": r", so the fit cannot tell\1",
    r"list (the column as|it in) categorical": {
        "validate": "list it in --categorical",
        "price": "list it in --categorical",
        "": "refit with the column in --categorical",
    },
    r"\bcategorical lists\b": "--categorical lists",
    r"(?:compute (it|anything else)) as a column of X": r"compute \1 as a column of the file",
    r"; pass the target as y": "; give the target as --target",
    r"; choose bases with base_levels": "",
    r"write (its|the whole) term in keep": r"write \1 term in --keep",
    r"interactions or a Monotone rule names": "--monotone names",
    r"given in keep or by a rule": "given in --keep",
    r"Name an exposure or a premium as the base": "Give --exposure or --premium",
    r"check that y and the predictions": "check that the target and the predictions",
    # Claims and premiums
    r"add a column such as the year to the key, or set duplicates='first'": (
        "add a column such as the year to --key, or give --claim-date and --period"
    ),
    r"do not include the end if": "leave out --includes-end if",
    r", or set duplicates='first'": "",
    r"set includes_end=True": "add --includes-end",
    r"see \.orphans, and load for them": (
        "they are in no price, so correct them, or allow for them in --trend-factor"
    ),
    r"; see \.duplicates": "",
    r"^variable_expense and profit": "--variable-expense and --profit",
    rf"^({_FLAGS})(?= must| has| is| multiplies|=)": {
        "predict": r"\1",
        "": r"--\1",
    },
    r"^the target of (\S+ cannot be met)": r"the --total of \1",
    r"(allow a \w+) max_change": r"\1 --max-change",
    r"pass \(None, ([^)]+)\)": r"give --max-change -1,\1",
    r"such as \(-0\.05, 0\.2\)": "such as -0.05,0.2",
    r"set a minimum, or round more finely": "give --minimum, or a finer --rounding",
    # Predicting and exporting
    r"map them to known levels, or set unseen='base'": "change them in the file to known levels",
    r", or call predict_rate for one unit of exposure": ", with 1 in each row for a rate",
    r"use to_(csv|sql)\(\)": r"write a .\1 file with 'actml tariff'",
    r"its edges in lookup": "its edges in --lookup",
    r"leave out peril='[^']*'": "leave out --peril",
    r"export credibility_table\(\)": "score the policies with 'actml predict'",
    r"fit with link='logit'": "score the policies with 'actml predict'",
    # Towers
    r"market_curve= and market_claims=": "--market-alpha, --market-claims and --market-above",
    r"from a market curve,": "from a market's curve, with --market-alpha,",
    r"use a curve that starts at or below the retention": "lower --market-above to the retention",
    rf"(?<![-'\w])({_QUOTE})=(?![\w'])|^({_QUOTE})(?= must| is over)": {
        "layers": r"--\1\2",
        "": r"\g<0>",
    },
    # Reserving
    r"as if y were incremental; if it is, add it up with actml\.triangles\.cumulate": (
        "as if they were increments; if they are, add --incremental"
    ),
    r"with from_increments": "with --fill-zeros",
    r"(?:ChainLadder's )?overrides=\{([^:]+): \.\.\.\}": r"--factor \1=FACTOR",
    r"the ChainLadder's overrides|^overrides(?= has)": "--factor",
    r"^overrides\['([^']*)'\]": r"--factor \1",
    r"^exclude has \('([^']*)', '([^']*)'\)": r"--exclude has \1:\2",
    r"(?<=, but )X(?= has no (origin|age) )": "the triangle",
    r"exclude (it from the averages|those ratios)(?! with)": r"exclude \1 with --exclude",
    r"(set|give) tail\b": r"give --tail",
    r"tail can be fitted; give it as": "tail can be fitted; give --tail as",
    r"as BornhuetterFerguson does": "as the methods that --exposure adds do",
    r"name that as exposure": "name that with --exposure",
    r"name the claim column": "name the claim with --claim",
    r"give as valuation": "give as --valuation",
    r"make the grain a year": "leave out --grain and --age-grain",
    r"use a shorter grain": "use a shorter --grain",
    r"^(tail|valuation|n_origins|loss_ratio)(?= must| multiplies)": {
        "reserve": r"--\g<0>",
        "": r"\g<0>",
    },
    r"^Loss_ratio(?= is .*the triangle's own)": "--loss-ratio",
    r"another branch_age or n_recent": "another --branch-age or --n-recent",
    r"another branch_age or form of shift": "another --branch-age or --shift",
    r"(?<![-'\w])(n_recent|branch_age|shift|average|dialect|peril|per)='?(\w+)'?": r"--\1 \2",
    r"(?<![-'\w])(tail|grain|age_grain)='?(\w+)'?": r"--\1 \2",
    r"correct those cells or leave their rows out": "if they are right, do without the test",
    r"(?<![-'\w])(n_recent|branch_age|severity_trend|open_claims)\b(?!')": r"--\1",
}


def for_command(message: str, command: str) -> str:
    """Return an error or a warning with remedies that a user of the command can follow."""
    for pattern, remedy in REMEDIES.items():
        text = remedy if isinstance(remedy, str) else remedy.get(command, remedy[""])
        message = re.sub(pattern, text, message)
    return re.sub(r"(?<!\S)--[a-z]+_[a-z_]+", lambda flag: flag[0].replace("_", "-"), message)
