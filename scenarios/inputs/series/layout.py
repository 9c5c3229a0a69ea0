"""The headers that history and fixings share."""

from scenarios.tables.headers import Layout

ADJUSTED = "adjusted"  # the close, adjusted for splits and dividends
# Spellings that mean a column only if no other header does. Stooq's Polish site is the source of the odd ones.
FALLBACKS = {
    "date": "observation_date trade_date price_date dates datetime timestamp data time_period",
    "underlying": "series_id series key symbols name",
}
PRICE_FALLBACKS = (
    "close_price closing_price close_last last last_price px_last settle zamkniecie "
    "obs_value value price level"
)
ADJUSTED_HEADERS = "adj_close adjusted_close close_adj close_adjusted adj_price adjusted_price"
# What a download may have beside a series' price. They are not read, and name no series.
OTHER_FIELDS = Layout(
    kind="download",
    required=(),
    columns={
        "open": "otwarcie px_open",
        "high": "najwyzszy px_high",
        "low": "najnizszy px_low",
        "volume": "wolumen px_volume vol",
        ADJUSTED: ADJUSTED_HEADERS,
        "other": "openint open_interest dividends stock_splits capital_gains change per time bid ask",
    },
)


def price_column(layout: Layout) -> str:
    """Name the column of prices, which the history calls spot and the fixings call close."""
    return "spot" if "spot" in layout.columns else "close"
