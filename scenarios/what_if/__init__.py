"""Proposed trades, priced beside a cube's own."""
