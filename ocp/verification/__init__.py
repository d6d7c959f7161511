"""The checks that every solver's answer goes through."""
