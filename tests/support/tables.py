"""Short ways to compare the rows of a table of estimates."""

from pytest import approx


def close(expected, rel):
    return approx(expected, rel=rel, abs=0)


def row(table):
    assert len(table) == 1
    return table.iloc[0].to_numpy()
