"""Market and Shock: what is quoted on a day, and how a scenario moves it. It knows no contract."""
