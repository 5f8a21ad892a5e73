"""The one solver, on arrays.

`problem.Problem` gives the objective, gradient and Hessian as sums over shards of rows, and
`newton` finds the optimum. `fit` joins the two; `power` and `theta` repeat it to estimate a
family's own parameter; `inference` and `likelihood` say how good the result is.
"""
