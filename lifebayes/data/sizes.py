"""The largest designs that are fitted. A larger one is refused at once."""

from lifebayes.errors import DataError

# The time of a fit grows as about the cube of its coefficients. With ten rows to a level, 1,000
# levels take 20 s in the main formula, and over a minute in an ancillary one.
MAX_COEFFICIENTS = 2000
MAX_ANCILLARY = 1000
MAX_CELLS = 250_000_000  # 2 GB of floats


def refuse_size(cause: str, coefficients: int, rows: int) -> None:
    """Refuse one part of a design before it is built. The whole may have more `coefficients`."""
    if coefficients > MAX_COEFFICIENTS:
        raise DataError(
            f"{cause} takes the model to at least {coefficients:,} coefficients, past the limit of"
            f" {MAX_COEFFICIENTS:,}. Leave it out if it only names the units, or give it"
            " fewer levels or degrees."
        )
    if coefficients * rows > MAX_CELLS:
        raise DataError(
            f"{cause} takes the design to {rows:,} rows by {coefficients:,} columns, past the limit"
            f" of {MAX_CELLS:,} cells. Use fewer terms or levels, or merge equal rows and count"
            " them with weights=."
        )


def refuse_model_size(main: int, ancillary: int) -> None:
    """The numbers of coefficients in the main formula and in all others, with their intercepts."""
    if ancillary > MAX_ANCILLARY:
        raise DataError(
            f"ancillary has {ancillary:,} coefficients, counting intercepts, past the limit of"
            f" {MAX_ANCILLARY:,}. Merge levels, or fit each group on its own."
        )
    if main + ancillary > MAX_COEFFICIENTS:
        raise DataError(
            f"The model has {main + ancillary:,} coefficients, counting intercepts, past the limit"
            f" of {MAX_COEFFICIENTS:,}. Use fewer terms, or merge levels."
        )
