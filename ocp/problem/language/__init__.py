"""Expressions: parsed, evaluated and printed, and what they depend on."""
