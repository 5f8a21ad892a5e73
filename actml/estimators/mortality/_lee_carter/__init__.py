"""Lee and Carter's model of mortality, with cohorts."""

from actml.estimators.mortality._lee_carter.model import LeeCarter

__all__ = ["LeeCarter"]
