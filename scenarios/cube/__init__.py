"""The stored cube: a zarr group with each trade's results in each scenario.

What it holds     layout (the path of each array), schema (shapes and units), metadata, fits
Writing           output (start, resume or replace), static (the inputs), writer (the results), chunks
What is done      ledger (receipts), saved (work in progress), failures, verify
Reading           reader, runner (sharing it among workers), reuse (an earlier cube's results)
Where it lies     stores/
"""
