"""A fitted model as rating tables, a workbook and SQL.

`models` restates an estimator in the vocabulary of `formulas`, through `credibility`, `terms`,
`curves` and `expressions`. `sql` writes the result as an expression, through `dialects` and
`levels`, and `listing` as the rows that a CSV file or `workbook` holds.
"""
