"""Importances from a PRA: its reports and tables, and how their events make up a mode."""
