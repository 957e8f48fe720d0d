"""Predictions for each row of a table of covariates."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from support.survreg_rows import PRIOR, ROWS, weibull

NEW = pd.DataFrame({"x": [50, 90]}, pd.Index(["cool", "hot"], name="site"))


class TestByRow:
    def test_quantiles_are_survregs(self):
        table = weibull().predict([0.1, 0.5], "quantile", at=NEW)
        assert table.index.names == ["site", "p"]
        assert table.index[1] == ("cool", 0.5)
        assert table["estimate"].tolist() == approx([563.180583, 1328.3374, 326.700589, 770.567424])
        assert table["se"].tolist() == approx([246.439778, 423.338109, 105.399733, 134.487243])

    @pytest.mark.parametrize("options", [{}, {"prior": PRIOR}, {"cause": ["u", "v"] * 6}])
    def test_each_row_is_what_it_would_be_alone(self, options):
        result = weibull(**options)
        for asked in ({"t": [0, 300]}, {"t": 200, "given": 100}):
            alone = pd.concat([result.predict(at=NEW.loc[[row]], **asked) for row in NEW.index])
            assert result.predict(at=NEW, **asked).to_numpy() == approx(alone.to_numpy(), rel=1e-4)
        hot = {"x": 90}
        assert result.reliability(300, at=NEW)["hot"] == approx(result.reliability(300, at=hot))
        assert result.hazard([9, 300], at=NEW).loc["hot", 300] == approx(result.hazard(300, at=hot))

    def test_many_rows_with_repeated_labels(self):
        result, rows = weibull(), pd.DataFrame({"x": np.linspace(0, 99, 5000)}, [7] * 5000)
        last = result.predict(kind="mean_life", at=rows).iloc[-1]
        assert last.tolist() == approx(
            result.predict(kind="mean_life", at={"x": 99}).iloc[0].tolist()
        )
        assert result.mean_life(at=rows).index.equals(rows.index)

    def test_a_plot_has_a_labelled_curve_for_each(self):
        labels = weibull().plot(at=NEW).get_legend_handles_labels()[1]
        assert {"x = 50", "x = 90"} <= set(labels)


def test_a_notebook_shows_the_summary():
    result = weibull(rows=ROWS.rename(columns={"x": "<b>"}), formula="Surv(t, d) ~ `<b>`")
    assert result._repr_html_() == result.summary().as_html()
    assert "&lt;b&gt;" in result._repr_html_()
    assert "Held" not in result._repr_html_()
