"""The result classes, and their folders.

Each class converts itself to and from a `saved.Record`. Only `saved` knows how a folder is laid out, and only
`folder` how to write one safely. What only the package needs of a result is in functions beside its class, so
that the class shows users only what is public.
"""
