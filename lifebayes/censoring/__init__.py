"""Schemes: each checks a record, reduces it to a Sample, and draws records."""
