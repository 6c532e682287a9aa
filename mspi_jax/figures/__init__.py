"""Figures: plain functions that take results and return matplotlib figures."""
