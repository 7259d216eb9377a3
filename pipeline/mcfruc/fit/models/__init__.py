"""The models of the errors, each behind `Model`. Their formulas are `mcfruc.model`'s."""

from mcfruc.fit.models import paper, physical
from mcfruc.fit.models.protocol import Model

__all__ = ["MODELS"]

MODELS: dict[str, Model] = {
    "paper": paper.PaperModel(),
    "physical": physical.PhysicalModel(),
    "best_fit": paper.PaperModel(is_fitted=True),
}
