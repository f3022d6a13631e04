"""How a calculation prices: its engine, resolution, date and convention, resolved once."""

import dataclasses
import datetime
from typing import Any, final

from .._core.checks import require_type
from .._core.settings import DEFAULT_SETTINGS, Settings
from ..engines import AbstractEngine, named_engine
from ..market import DiscountCurve, Pool
from ..models import AbstractModel
from ._pricer import Pricer
from ._tranches import Tranches


@final
@dataclasses.dataclass(frozen=True)
class PricingContext:
    """The pricing keywords of a public function, which it passes to everything that it calls.

    `date` and `convention` are those of the tranches that the calculation makes for itself.
    """

    engine: AbstractEngine | str | None = None
    settings: Settings = DEFAULT_SETTINGS
    date: datetime.date | str | None = None
    convention: str | None = None

    def __post_init__(self) -> None:
        require_type(self.settings, Settings, "settings", "diffcdo.Settings(resolution=2)")
        named_engine(self.engine)  # an unknown name stops the call before any work

    def replace(self, **changes: Any) -> "PricingContext":
        return dataclasses.replace(self, **changes)

    def tranches(self, attach: Any, detach: Any, maturity: Any, coupon: Any = 0.01) -> Tranches:
        return Tranches(
            attach, detach, maturity, coupon, date=self.date, convention=self.convention
        )

    def hazards(self, pool: Pool, rates: DiscountCurve) -> Pool:
        return pool.bootstrap(rates, date=self.date, convention=self.convention)

    def pricer(self, model: AbstractModel, pool: Pool, tranches: Tranches) -> Pricer:
        """The `Pricer` of these tranches. `pool` must hold hazards."""
        return Pricer.plan(model, pool, tranches, engine=self.engine, settings=self.settings)
