"""From a Request to a Candidate, for one draw or many. Start reading at `search.py`."""
