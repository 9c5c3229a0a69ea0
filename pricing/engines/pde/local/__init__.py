"""The PDE under local vol, where every cell and every bump is a market with a solution of its own.

It also prices windows, listed dates and cash dividends under a flat vol, as a local vol that is level.

pricer.py   cells to measures
sharing.py  which cells of a grid to solve; the rest are interpolated
accuracy.py how fine a mesh, and whether the result can be stood behind
greeks.py   the bumps
buckets.py  those by tenor and by quote, with bucket_kernel.py
lookback.py a lookback as one-touches
solver.py   markets to prices on one mesh, by kernel.py and marching.py, with factorise.py and events.py
mesh.py     the nodes, with periods.py for the steps
"""
