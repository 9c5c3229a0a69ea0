"""Sets of scenarios, each a Shock for every trade. It knows no files."""
