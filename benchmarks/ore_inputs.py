"""A quoted pool, a curve, tranches and base correlations, in the formats that ORE reads."""

import datetime
from xml.etree import ElementTree

import numpy as np

CURVE, INDEX, CONVENTION = "Yield/USD/rates", "pool", "standard"


def documents(pool, tranches, rates, model):
    """ORE's market data, its configuration and the trades, each for a notional of one.

    `pool` holds spreads at tenors such as "5Y", and `model` is a base correlation.
    """
    names = [f"name{position}" for position in range(pool.size)]
    detachments = [f"{strike:.12g}" for strike in np.asarray(model.detach)]
    quotes = _discount_quotes(rates, tranches.date) | _credit_quotes(pool.expanded(), names)
    for strike, rho in zip(detachments, np.asarray(model.rho), strict=True):
        quotes[f"INDEX_CDS_TRANCHE/BASE_CORRELATION/{INDEX}/5Y/{strike}"] = float(rho)
    return {
        "date": tranches.date.isoformat(),
        "quotes": quotes,
        "conventions": _xml("Conventions", {"CDS": _convention()}),
        "curves": _xml("CurveConfiguration", _curves(names, detachments)),
        "market": _xml("TodaysMarket", _market(names)),
        "trades": _xml("Portfolio", {"Trade": list(_trades(pool, tranches, names))}),
    }


def engine(recovery, *, buckets=372, steps=64, reach=5.0):
    """The pricer at "fixed" or "three-point" recovery, with `steps` of the factor on ±`reach`.

    The defaults are those of ORE's own example.
    """
    model = {
        "min": -reach,
        "max": reach,
        "steps": steps,
        "useStochasticRecovery": {"fixed": "N", "three-point": "Y"}[recovery],
        "recoveryRateGrid": "Markit2020",
        "recoveryRateProbabilities": "0.35,0.3,0.35",
    }
    product = {
        "@type": "SyntheticCDO",
        "Model": "GaussCopula",
        "ModelParameters": {"Parameter": _named(model)},
        "Engine": "Bucketing",
        "EngineParameters": {"Parameter": _named({"buckets": buckets})},
    }
    return _xml("PricingEngines", {"Product": product})


def _xml(tag, content):
    return ElementTree.tostring(_element(tag, content), encoding="unicode")


def _element(tag, content):
    """Keys are children, or attributes after "@", or the text if empty. A list repeats its tag."""
    element = ElementTree.Element(tag)
    for key, value in (content if isinstance(content, dict) else {"": content}).items():
        if not key:
            element.text = str(value)
        elif key.startswith("@"):
            element.set(key[1:], value)
        else:
            element.extend(
                _element(key, v) for v in (value if isinstance(value, list) else [value])
            )
    return element


def _named(values, attribute="@name"):
    return [{attribute: name, "": value} for name, value in values.items()]


def _discount_quotes(rates, date):
    """Both libraries interpolate log-linearly, so the knots and a far date give the same curve."""
    days = np.unique(np.round(365 * np.append(rates.knots, 50))).astype(int).tolist()
    factors = rates.discount(np.array(days) / 365).tolist()
    return {
        f"DISCOUNT/RATE/USD/rates/{date + datetime.timedelta(day)}": factor
        for day, factor in zip(days, factors, strict=True)
    }


def _credit_quotes(pool, names):
    recoveries = np.broadcast_to(pool.recovery, pool.size).tolist()
    quotes = {}
    for name, recovery, spreads in zip(names, recoveries, np.asarray(pool.spreads), strict=True):
        quotes[f"RECOVERY_RATE/RATE/{name}/SNRFOR/USD"] = recovery
        for tenor, spread in zip(pool.tenors, spreads.tolist(), strict=True):
            if not np.isnan(spread):
                quotes[f"CDS/CREDIT_SPREAD/{name}/SNRFOR/USD/{tenor}"] = spread
    return quotes


def _convention():
    return {
        "Id": CONVENTION,
        "SettlementDays": 0,
        "Calendar": "WeekendsOnly",
        "Frequency": "Quarterly",
        "PaymentConvention": "Following",
        "Rule": "CDS2015",
        "DayCounter": "A360",
        "SettlesAccrual": "true",
        "PaysAtDefaultTime": "true",
    }


def _curves(names, detachments):
    def curve(name):
        return {"CurveId": name, "CurveDescription": "", "Currency": "USD"}

    factors = {"Type": "Discount", "Quotes": {"Quote": "DISCOUNT/RATE/USD/rates/*"}}
    rates = curve("rates") | {"DiscountCurve": "", "Segments": {"Direct": factors}}
    credits = [
        curve(name)
        | {
            "Type": "SpreadCDS",
            "DiscountCurve": CURVE,
            "DayCounter": "A365F",
            "RecoveryRate": f"RECOVERY_RATE/RATE/{name}/SNRFOR/USD",
            "Quotes": {"Quote": f"CDS/CREDIT_SPREAD/{name}/SNRFOR/USD/*"},
            "Conventions": CONVENTION,
        }
        for name in names
    ]
    correlations = curve(INDEX) | {
        "Terms": "5Y",
        "DetachmentPoints": ",".join(detachments),
        "SettlementDays": 0,
        "Calendar": "WeekendsOnly",
        "BusinessDayConvention": "Following",
        "DayCounter": "A365F",
        "Extrapolate": "true",
        "AdjustForLosses": "false",
    }
    return {
        "YieldCurves": {"YieldCurve": rates},
        "DefaultCurves": {"DefaultCurve": credits},
        "BaseCorrelations": {"BaseCorrelation": correlations},
    }


def _market(names):
    entries = {
        "DiscountingCurve": _named({"USD": CURVE}, "@currency"),
        "DefaultCurve": _named({name: f"Default/USD/{name}" for name in names}),
        "BaseCorrelation": _named({INDEX: f"BaseCorrelation/{INDEX}"}),
    }
    return {f"{kind}s": {"@id": "default", kind: listed} for kind, listed in entries.items()}


def _trades(pool, tranches, names):
    basket = [
        {"IssuerId": name, "CreditCurveId": name, "Weight": weight}
        for name, weight in zip(names, pool.weights.tolist(), strict=True)
    ]
    terms = (np.asarray(x).tolist() for x in (tranches.attach, tranches.detach, tranches.coupon))
    for position, (attach, detach, coupon) in enumerate(zip(*terms, strict=True)):
        dates = {
            "StartDate": tranches.date,
            "EndDate": tranches.maturity[position % len(tranches.maturity)],
            "Tenor": "3M",
            "Calendar": "WeekendsOnly",
            "Convention": "Following",
            "TermConvention": "Unadjusted",
            "Rule": "CDS2015",
        }
        premium = {
            "LegType": "Fixed",
            "Payer": "true",
            "Currency": "USD",
            "Notionals": {"Notional": 1},
            "DayCounter": "A360",
            "PaymentConvention": "Following",
            "FixedLegData": {"Rates": {"Rate": coupon}},
            "ScheduleData": {"Rules": dates},
        }
        yield {
            "@id": str(position),
            "TradeType": "SyntheticCDO",
            "Envelope": {"CounterParty": "seller"},
            "CdoData": {
                "Qualifier": INDEX,
                "ProtectionStart": tranches.date,
                "AttachmentPoint": attach,
                "DetachmentPoint": detach,
                "LegData": premium,
                "BasketData": {"Name": basket},
            },
        }
