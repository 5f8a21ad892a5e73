"""The warning that actml raises about data.

Bad input raises ``ValueError``, and a fit that has not converged raises scikit-learn's
``ConvergenceWarning``.
"""

__all__ = ["DataWarning"]


class DataWarning(UserWarning):
    """The result stands, but something in the data changes how it should be read.

    Aliased columns, levels without claims and levels unseen in training all raise it.

    Examples
    --------
    Make each one stop a production script:

    >>> import warnings
    >>> warnings.simplefilter("error", DataWarning)
    """
