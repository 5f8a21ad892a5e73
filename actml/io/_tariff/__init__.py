"""A fitted model as rating tables, a workbook and SQL.

`models` restates an estimator in the vocabulary of `formulas`, through `credibility`, `terms`,
`curves`, `expressions` and `plan`; `banding` and `rebasing` then rework its tables. `sql` writes
the result as an expression, through `dialects` and `levels`, and `listing` as the rows that a CSV
file or `workbook` holds. `syntax` reads the formulas for `evaluation`, which works them out in
numpy, and for `workings`, which writes them for the workbook's `calculator`.
"""
