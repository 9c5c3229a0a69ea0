"""Our contracts as QuantLib instruments, for the benchmarks and for the tests that compare with it."""

import QuantLib as ql

from pricing import Contract

TODAY = ql.Date(18, 12, 2026)
_BARRIERS = {
    "up_out": ql.Barrier.UpOut,
    "up_in": ql.Barrier.UpIn,
    "down_out": ql.Barrier.DownOut,
    "down_in": ql.Barrier.DownIn,
}


class Pricer:
    """One instrument, repriced by moving its quotes: QuantLib's fastest way from Python."""

    def __init__(self, contract: Contract) -> None:
        ql.Settings.instance().evaluationDate = TODAY
        self.contract = contract
        self.quotes = spot, vol, rate, dividend = [ql.SimpleQuote(1.0) for _ in range(4)]
        count = ql.Actual365Fixed()
        curves = [
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, ql.QuoteHandle(q), count))
            for q in (dividend, rate)
        ]
        surface = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(vol), count)
        )
        self.process = ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), *curves, surface)
        self.instrument, engine = self._build()
        self.instrument.setPricingEngine(engine(self.process))

    def _build(self) -> tuple[ql.Instrument, type]:
        c = self.contract
        kind = ql.Option.Call if c.option == "call" else ql.Option.Put
        exercise = ql.EuropeanExercise(TODAY + round(c.expiry * 365))
        if c.product == "floating_lookback":
            option = ql.ContinuousFloatingLookbackOption(
                c.running_extreme, ql.FloatingTypePayoff(kind), exercise
            )
            return option, ql.AnalyticContinuousFloatingLookbackEngine
        payoff = ql.PlainVanillaPayoff(kind, c.strike)
        if c.product == "fixed_lookback":
            option = ql.ContinuousFixedLookbackOption(c.running_extreme, payoff, exercise)
            return option, ql.AnalyticContinuousFixedLookbackEngine
        if c.product == "vanilla":
            return ql.VanillaOption(payoff, exercise), ql.AnalyticEuropeanEngine
        return ql.BarrierOption(
            _BARRIERS[c.barrier_type], c.barrier, c.rebate, payoff, exercise
        ), ql.AnalyticBarrierEngine

    def __call__(self, spot: float, vol: float, rate: float, dividend: float) -> float:
        for quote, value in zip(self.quotes, (spot, vol, rate, dividend), strict=True):
            quote.setValue(value)
        return self.instrument.NPV()

    def ladder(self, spots: list[float], vol: float, rate: float, dividend: float) -> list[float]:
        """Prices at several spots, moving no other quote between them."""
        prices = [self(spots[0], vol, rate, dividend)]
        move_spot, value = self.quotes[0].setValue, self.instrument.NPV
        for spot in spots[1:]:
            move_spot(spot)
            prices.append(value())
        return prices
