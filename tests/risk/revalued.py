"""Every Greek by bumping an input and calling `dc.price` again."""

import dataclasses
import datetime

import numpy as np

import diffcdo as dc

BP = 1e-4


def slope(function, step):
    """A central difference of fourth order."""
    near, far = function(step) - function(-step), function(2 * step) - function(-2 * step)
    return (8 * near - far) / (12 * step)


def bend(function, step):
    near, far = function(step) + function(-step), function(2 * step) + function(-2 * step)
    return (16 * near - far - 30 * function(0.0)) / (12 * step**2)


def relative_error(found, expected):
    """The largest error, relative to each entry or, if that is tiny, to the largest."""
    found, expected = np.asarray(found), np.asarray(expected)
    size = np.abs(expected) + 1e-3 * np.abs(expected).max() + 1e-300
    return np.max(np.abs(found - expected) / size)


@dataclasses.dataclass(frozen=True)
class Revalued:
    """Greeks of a pool of quoted spreads."""

    model: dc.models.AbstractModel
    pool: dc.Pool
    tranches: dc.Tranches
    rates: dc.DiscountCurve
    engine: str | None = None

    def value(self, **changes):
        case = dataclasses.replace(self, **changes)
        return dc.price(case.model, case.pool, case.tranches, case.rates, engine=self.engine)

    def upfront(self, **changes):
        return np.asarray(self.value(**changes).upfront)

    def risen(self, rise, where=...):
        spreads = np.array(self.pool.spreads)
        spreads[where] += rise
        return self.pool.with_spreads(spreads)

    def cs01(self, where=...):
        return BP * slope(lambda rise: self.upfront(pool=self.risen(rise, where)), 0.02 * BP)

    def gamma(self, where=...):
        return BP**2 * bend(lambda rise: self.upfront(pool=self.risen(rise, where)), 0.1 * BP)

    def parameter(self, name):
        value = np.asarray(self.model.parameters[name])

        def along(unit):
            def upfront(move):
                return self.upfront(model=self.model.replace(**{name: value + move * unit}))

            return slope(upfront, 1e-5)

        units = np.eye(value.size).reshape(-1, *value.shape)
        return np.stack([along(unit) for unit in units], axis=1).reshape(-1, *value.shape)

    def rec01(self):
        def upfront(rise):
            recovery = np.asarray(self.pool.recovery) + rise
            return self.upfront(pool=dataclasses.replace(self.pool, recovery=recovery))

        # The curvature jumps where a strike meets a sum of losses, so the error is of first order.
        return 0.01 * (2 * slope(upfront, 1e-6) - slope(upfront, 2e-6))

    def ir01(self):
        return BP * slope(lambda rise: self.upfront(rates=self.rates.shifted(rise)), BP)

    def theta(self):
        today = self.tranches
        date = today.date + datetime.timedelta(days=1)
        later = dc.Tranches(today.attach, today.detach, today.maturity, today.coupon, date=date)
        return self.upfront(tranches=later) - self.upfront()

    def gain_on_default(self, names):
        left = self.pool.after_default(names)
        before, after = self.value(), self.value(pool=left)
        attach, detach = np.asarray(before.attach), np.asarray(before.detach)
        lost = [np.clip(float(pool.realised_loss), attach, detach) for pool in (self.pool, left)]
        kept = np.asarray(after.upfront) * np.asarray(after.outstanding)
        gain = (lost[1] - lost[0]) / (detach - attach) + kept
        return gain / np.asarray(before.outstanding) - np.asarray(before.upfront)

    def errors(self, risk, name):
        """The relative error of each figure of `risk`; those by name, for the one given."""
        quoted = int(np.flatnonzero(~np.isnan(np.asarray(self.pool.spreads)[name]))[-1])
        pairs = {
            "cs01": (lambda x: x[:, name], lambda: self.cs01(name)),
            "cs01_by_tenor": (lambda x: x[:, name, quoted], lambda: self.cs01((name, quoted))),
            "name_gamma": (lambda x: x[:, name], lambda: self.gamma(name)),
            "jump_to_default": (lambda x: x[:, name], lambda: self.gain_on_default(name)),
            **{k: (np.asarray, getattr(self, k)) for k in ("gamma", "rec01", "ir01", "theta")},
        }
        errors = {
            key: relative_error(take(np.asarray(getattr(risk, key))), expected())
            for key, (take, expected) in pairs.items()
            if getattr(risk, key) is not None
        }
        slopes = risk.parameter_sensitivity or {}
        return errors | {key: relative_error(slopes[key], self.parameter(key)) for key in slopes}
