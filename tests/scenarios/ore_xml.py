"""Made-up trades in ORE's portfolio format, on the market of `tests.jobs` and one share in pounds."""

from tests.jobs import MARKET, write_job

EXPIRY = "2027-06-18"
FX = dict(BoughtCurrency="EUR", BoughtAmount=1e6, SoldCurrency="USD", SoldAmount=1.1e6)
YEN = dict(BoughtCurrency="JPY", BoughtAmount=150e6, SoldCurrency="USD", SoldAmount=1e6)
FX_CASH = dict(ForeignCurrency="EUR", DomesticCurrency="USD", PayoffAmount=1e5)
EQUITY = dict(Name="ACME", Currency="USD", Strike=95, Quantity=1000)
POUNDS = dict(Name="BP", Currency="GBP", Strike=4.5, Quantity=10000)
IN_POUNDS = f"{MARKET}BP,4.6,0.25,0.045,0,GBP,1.27\n"
IN_PENCE = f"{MARKET}BP,460,0.25,0.045,0,GBp,0.0127\n"


def xml(**elements):
    return "".join(f"<{name}>{text}</{name}>" for name, text in elements.items())


def barrier(kind, *levels, **others):
    return xml(Type=kind, Levels="".join(xml(Level=level) for level in levels), **others)


def trade(kind, data, option=None, *, id="T", **more):
    """`option` has what differs from a long European call, settled in cash."""
    if kind.endswith("Option"):
        plain = dict(LongShort="Long", OptionType="Call", Style="European", Settlement="Cash")
        more["OptionData"] = xml(**plain | expiring(EXPIRY) | (option or {}))
    envelope = xml(CounterParty="Made-up Bank", PortfolioIds=xml(PortfolioId="Exotics"))
    body = {f"{kind}Data": xml(**data | more)}
    return f'<Trade id="{id}">{xml(TradeType=kind, Envelope=envelope, **body)}</Trade>'


def expiring(date):
    return dict(ExerciseDates=xml(ExerciseDate=date))


def paid_on(date):
    return dict(PaymentData=xml(Dates=xml(Date=date)))


def job(folder, *trades, rest="", market=IN_POUNDS, fixings=None):
    book = f'<?xml version="1.0"?>\n<Portfolio>{"".join(trades)}</Portfolio>'
    files = {} if fixings is None else dict(top='fixings = "fixings.txt"', fixings_txt=fixings)
    return write_job(folder, rest, book=book, market=market, **files)
