"""Mixed models: a GLM with a random intercept for each level of some groupings.

A grouping's effects are u = theta b, where theta is its relative standard deviation and b has the
dispersion as its variance. The modes then do not depend on the dispersion, and a theta of 0 is an
ordinary point. `problem` makes the passes, `levels` holds the linear algebra and `modes` finds the
effects; `laplace` and `pql` each estimate theta, and `choice` decides between them. Smooth and
shrunk terms bring a `penalty`, whose `strengths` are chosen first and then held.
"""

from actml.estimators.credibility._glmm.model import GLMMCredibility

__all__ = ["GLMMCredibility"]
