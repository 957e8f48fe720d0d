"""The test of combinations: seeded requests that pair every feature with every other.

`requests` draws them, `trial` makes the data and the calls, `oracle` computes the answers in plain
scipy, and `laws` says what must hold. `tests/test_combinations.py` runs a slice, and

    cd tests && python -m combinations [first seed [last seed]]

runs the whole. A new feature joins as a level of a factor in `requests.FACTORS`.
"""
