"""The result classes, and their folders.

Each class makes a `Record` of itself, from which it is saved and shown. Only `kinds` and `saved` know how a
folder is laid out, and only `folder` how to write one safely. What only the package needs of a result is in
functions beside its class, so that the class shows users only what is public.
"""
