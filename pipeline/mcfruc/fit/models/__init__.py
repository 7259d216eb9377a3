"""The models of the errors, each behind `Model`. Their formulas are `mcfruc.model`'s."""

from mcfruc.fit.models import extended, paper, physical
from mcfruc.fit.models.protocol import Model

__all__ = ["MODELS"]

MODELS: dict[str, Model] = {
    "paper": paper.PaperModel(exact=False),
    "exact": paper.PaperModel(exact=True),
    "extended": extended.ExtendedModel(),
    "physical": physical.PhysicalModel(),
    "best_fit": paper.PaperModel(exact=False, is_fitted=True),
}
