"""Models that are made from models: regression, cure, threshold and competing modes.

The interfaces are `Model` in `families/law.py` and `Guide` in `inference/guide.py`. The engine
knows a model through those alone. docs/architecture.md has a worked example of adding one.
"""
