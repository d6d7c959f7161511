"""Policies, and what they do on the exact model."""
