"""Pontryagin's conditions, derived and written out."""
