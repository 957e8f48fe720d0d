"""The largest designs that are fitted. A larger one is refused before it is built."""

from lifebayes.errors import DataError

MAX_COEFFICIENTS = 2000
MAX_CELLS = 250_000_000  # 2 GB of floats


def refuse_size(cause: str, coefficients: int, rows: int) -> None:
    if coefficients > MAX_COEFFICIENTS:
        raise DataError(
            f"{cause} takes the model to {coefficients:,} coefficients, past the limit of"
            f" {MAX_COEFFICIENTS:,}. Leave it out if it only names the units, or give it"
            " fewer levels or degrees."
        )
    if coefficients * rows > MAX_CELLS:
        raise DataError(
            f"{cause} takes the design to {rows:,} rows by {coefficients:,} columns, past the limit"
            f" of {MAX_CELLS:,} cells. Use fewer terms or levels, or merge equal rows and count"
            " them with weights=."
        )
