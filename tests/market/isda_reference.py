"""QuantLib's ISDA standard model, set up for comparison."""

import datetime as dt

import QuantLib as ql

CALENDAR, ACT365, ACT360 = ql.WeekendsOnly(), ql.Actual365Fixed(), ql.Actual360()


def to_ql(date):
    return ql.Date(date.day, date.month, date.year)


def rule(date):
    return ql.DateGeneration.CDS2015 if date >= dt.date(2015, 12, 20) else ql.DateGeneration.CDS


def discount_curve(date, days, factors):
    ql.Settings.instance().evaluationDate = to_ql(date)
    dates = [to_ql(date) + int(count) for count in (0, *days)]
    curve = ql.DiscountCurve(dates, [1.0, *factors], ACT365)
    curve.enableExtrapolation()
    return ql.YieldTermStructureHandle(curve)


def hazard_curve(date, tenors, spreads, recovery, rates):
    helpers = [
        ql.SpreadCdsHelper(
            *(float(spread), ql.Period(tenor), 0, CALENDAR, ql.Quarterly, ql.Following),
            *(rule(date), ACT360, float(recovery), rates, True, True, ql.Date()),
            *(ql.Actual360(True), True, ql.CreditDefaultSwap.ISDA),
        )
        for tenor, spread in zip(tenors, spreads, strict=True)
    ]
    curve = ql.PiecewiseFlatHazardRate(to_ql(date), helpers, ACT365)
    curve.enableExtrapolation()
    return curve


def swap(date, maturity, coupon, hazards, recovery, rates):
    schedule = ql.Schedule(
        *(to_ql(date), to_ql(maturity), ql.Period(ql.Quarterly), CALENDAR),
        *(ql.Following, ql.Unadjusted, ql.DateGeneration.CDS, False),
    )
    settlement = CALENDAR.advance(to_ql(date), 3, ql.Days)
    trade = ql.CreditDefaultSwap(
        *(ql.Protection.Buyer, 1.0, 0.0, coupon, schedule, ql.Following, ACT360, True, True),
        *(to_ql(date), settlement, ql.FaceValueClaim(), ql.Actual360(True), True, to_ql(date)),
    )
    handle = ql.DefaultProbabilityTermStructureHandle(hazards)
    trade.setPricingEngine(ql.IsdaCdsEngine(handle, float(recovery), rates, False))
    return trade


CALENDARS = {
    "weekends": CALENDAR,
    "new-york": ql.UnitedStates(ql.UnitedStates.FederalReserve),
    "london": ql.UnitedKingdom(),
    "target": ql.TARGET(),
    "tokyo": ql.Japan(),
}
CALENDARS["new-york+london"] = ql.JointCalendar(CALENDARS["new-york"], CALENDARS["london"])
CALENDARS["london+target"] = ql.JointCalendar(CALENDARS["london"], CALENDARS["target"])
