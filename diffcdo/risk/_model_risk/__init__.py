"""How far a value depends on the choice of model."""

from ._across_models import ModelRisk, model_risk
