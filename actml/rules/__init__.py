"""Rules that a tariff must, or should, obey: for the `rules` argument of `GLM` and `TweedieGLM`.

A rule names a term, such as 'area', or a coefficient, such as 'area[urban]', as in
`GLM.relativities`, and its values are relativities as that table shows them. Under a link that has
no relativities they are coefficients. A strength means what `ridge` and `lasso` mean in `GLM`.
"""

from actml.rules._rules import Bounded, Fixed, Fuse, Monotone, Restrict, Shrink

__all__ = ["Bounded", "Fixed", "Fuse", "Monotone", "Restrict", "Shrink"]
