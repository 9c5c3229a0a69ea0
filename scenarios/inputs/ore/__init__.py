"""The files of the Open Source Risk Engine (ORE): its portfolios and its fixings."""
