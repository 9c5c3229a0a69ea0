"""P&L between two days: its causes, its cash, and the backtest of VaR."""
