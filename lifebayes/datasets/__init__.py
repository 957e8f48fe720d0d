"""Life data as DataFrames. Each loader's docstring credits its source, or says it is simulated."""

from importlib.resources import files

import pandas as pd

from lifebayes.datasets.field_returns import load_field_returns

__all__ = [
    "load_airplane",
    "load_field_returns",
    "load_generator_fans",
    "load_insulating_fluid",
    "load_kim",
    "load_nelson",
    "load_nelson_progressive",
]


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(f"{name}.csv").open() as file:
        return pd.read_csv(file)


def load_nelson() -> pd.DataFrame:
    """Log times to breakdown of an insulating fluid: 16 failures, in `time`.

    Nelson (1982), Applied Life Data Analysis, as in Table 7 of Chaturvedi and Kumari (2017).
    """
    return _read("nelson")


def load_nelson_progressive() -> pd.DataFrame:
    """A progressive Type-II sample from Nelson's log times: `time` and `removed`; n = 16, m = 8.

    Table 4.2 of Kim, Kang and Seo (2011), who credit Viveros and Balakrishnan (1994).
    """
    return _read("nelson_progressive")


def load_kim() -> pd.DataFrame:
    """A simulated progressive GHL sample: `time` and `removed`; n = 19, m = 8.

    Table 4.5 of Kim, Kang and Seo (2011).
    """
    return _read("kim")


def load_airplane() -> pd.DataFrame:
    """Thirteen airplane components, stopped at the tenth failure: `time` and `removed`.

    Mann and Fertig (1973), Technometrics 15, 87-101; analysed by Lee (2021).
    """
    return _read("airplane")


def load_insulating_fluid() -> pd.DataFrame:
    """Times to breakdown of an insulating fluid at four voltages: `time` and `voltage` (kV).

    Nelson's accelerated test, as `ifluid` in R's survival package, from Meeker and Escobar (1998).
    """
    return _read("insulating_fluid")


def load_generator_fans() -> pd.DataFrame:
    """Hours in service of 70 diesel generator fans: `hours` and `status` (1 = failed).

    Nelson (1982), as `genfan` in R's survival package, from Meeker and Escobar (1998).
    """
    return _read("generator_fans")
