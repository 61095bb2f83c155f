"""What the figures hold, read from Matplotlib's own objects."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from rlskat.analyses.cis import figures as cis
from rlskat.analyses.heritability.figures import h2_plot
from rlskat.analyses.scan import figures as scan
from rlskat.core.distributions.multiple_testing import Curve, p_columns
from rlskat.io.stores.results import Tables
from rlskat.io.stores.store import Store
from rlskat.plots.labels import literal, shortened
from rlskat.plots.pvalues import manhattan
from rlskat.plots.sets import set_plots
from rlskat.plots.style import look_of
from rlskat.study.results import view
from rlskat.study.results.combined import combined_rows
from rlskat.study.results.set_tables import Layout, write_set_tables
from rlskat.study.results.streamed import Output


@pytest.fixture
def drawn(monkeypatch):
    pages = {}
    monkeypatch.setattr(Figure, "savefig", lambda page, path, **_: pages.update({path: page.axes}))
    return pages


def test_few_estimates_are_a_forest_and_many_a_histogram(drawn):
    rows = pd.DataFrame({"phenotype": list("abcd"), "h2": [0.2, 0.0, np.nan, 0.7], "n": 90})
    rows = rows.assign(h2_low=rows["h2"] / 2, h2_high=rows["h2"] + 0.1, fdr_robust=0.5, weight=1.0)
    h2_plot(["few"], rows)
    (axes,) = drawn["few"]
    assert [label.get_text() for label in axes.get_yticklabels()] == [
        f"{x} (n = 90)" for x in "dab"
    ]
    ends = [line[:, 0] for line in axes.collections[0].get_segments()]
    np.testing.assert_allclose(ends, [[0.35, 0.8], [0.1, 0.3], [0, 0.1]])
    h2_plot(["many"], pd.concat([rows] * 20, ignore_index=True))
    assert drawn["many"][0].get_title() == "60 estimates; the 20 that are 0 are not drawn"


def test_a_histogram_shows_all_that_its_legend_counts(drawn):
    rows = pd.DataFrame({"h2": np.tile([0.0, 0.3, 1.0], 30), "weight": 1.0})
    h2_plot(["many"], rows.assign(fdr_robust=np.tile([0.01, 0.5], 45)))
    (axes,) = drawn["many"]
    assert [text.get_text() for text in axes.figure.legends[0].texts] == [
        "FDR < 5% (30)",
        "Others (30)",
    ]
    assert sum(bar.get_height() for bar in axes.patches) == 60 and axes.get_legend() is None


def test_no_two_names_read_the_same_and_none_is_boxes():
    names = [f"{'long' * 9}_{j}_{'name' * 9}" for j in range(3)]
    assert len(set(shortened(names, 20))) == 3
    assert shortened(["generalized_unifrac_alpha_0", "$x$"], 11) == ["gener…pha_0", r"\$x\$"]
    assert literal("é\U000e0101\U0002fffe").endswith("<2FFFE>")


def test_a_method_has_one_look_in_every_figure():
    kinds = [
        ["Robust", "Robust SKAT", "Window, robust"],
        ["Exact (RL-SKAT)", "Exact burden", "Mixed model"],
        ["Classic SKAT", "Score test"],
        ["Likelihood ratio"],
        ["Robust burden"],
    ]
    looks = [{str(look_of(label, j)) for j, label in enumerate(kind)} for kind in kinds]
    assert [len(own) for own in looks] == [1] * 5 and len(set.union(*looks)) == 5


def test_the_scan_has_a_panel_for_each_of_its_strongest_traits(drawn, tmp_path, monkeypatch):
    monkeypatch.setattr(view, "_OF_EACH", 100)
    rng, columns = np.random.default_rng(0), ("p_robust", "p", "p_linear")
    rows = pd.DataFrame({"phenotype": np.repeat(list("abcdef"), 1000), "chromosome": "1"})
    rows = rows.assign(position=rows.index % 1000, snp="rs" + (rows.index % 1000).astype(str))
    depths = -np.log10(rng.random(6000))
    depths[:1000], depths[[1007, 2000]] = np.nan, 9  # the first SNP has no position
    depths[[3001, 4001, 5001]] = 4.8, 4.7, 4.9
    rows = rows.assign(**{f"neg_log10_{p}": depths for p in columns})
    viewer = view.Viewer(6000, {("", p): Curve.of(depths) for p in columns}, False, True)
    for chunk in (rows[:2000], rows[2000:]):
        viewer.add(chunk)
    with Store.create(tmp_path / "view") as store:
        viewer.save(store, 6000)
    scan.draw(view.View(tmp_path / "view"), True, {"qq": ["qq"], "manhattan": ["manhattan"]})
    assert [axes.get_title() for axes in drawn["qq"]] == [f"{x}: 1,000 tests" for x in "bcdf"]
    panels = drawn["manhattan"]
    assert [axes.get_title("left") for axes in panels] == list("bcdf")
    assert [[text.get_text() for text in axes.texts] for axes in panels] == [["rs7"], [], [], []]
    assert "of which 1 past the line" in panels[1].get_xlabel()
    assert panels[0].lines[0].get_ydata()[0] == pytest.approx(5)
    scan.draw(view.View(tmp_path / "view"), False, {"qq": ["qq"], "manhattan": ["manhattan"]})
    labels = [text.get_text() for text in drawn["qq"][0].figure.legends[0].texts]
    assert labels[1:] == ["Robust", "Linear regression"]


def test_tests_without_positions_are_drawn_in_their_order(drawn):
    rows = pd.DataFrame({"chromosome": "0", "position": 0, "neg_log10_p_robust": [1, 7, 0.5]})
    manhattan(["plot"], rows.assign(label=list("abc")), "")
    (axes,) = drawn["plot"]
    np.testing.assert_allclose(axes.collections[0].get_offsets(), [[1, 1], [2, 7], [3, 0.5]])
    assert [text.get_text() for text in axes.texts] == ["b"]


@pytest.mark.parametrize("sampled", [False, True])
def test_a_set_is_drawn_at_the_p_that_is_reported_for_it(drawn, tmp_path, monkeypatch, sampled):
    if sampled:  # as for a table that is too large to draw whole
        for name, value in {"WHOLE": 2, "SAMPLE": 1e-9, "STRONGEST": 2}.items():
            monkeypatch.setattr(view, name, value)
    p = np.array([0.3, 1e-6, 0.2, 0.4])
    rows = pd.DataFrame({"set": [0, 0, 1, 1], "test": ["skat", "burden"] * 2, "phenotype": 0})
    rows = rows.assign(mask=None, max_maf=0.5, snps=3, chromosome="1", status="ok", note=None)
    for name in ("p", "p_skat", "p_robust"):
        rows = rows.assign(**p_columns(np.log(p), name))

    def label(rows):
        sets = rows["set"]
        return rows.assign(number=sets, set=sets.astype(str), phenotype="y", start=sets + 1, end=9)

    shards = SimpleNamespace(chunks=lambda *_: lambda: [rows])
    names = "results", "combined", "strongest", "summary"
    out = Output(Tables({name: tmp_path / f"{name}.tsv" for name in names}), tmp_path / "view")
    write_set_tables(shards, Layout(np.zeros(1), 2, 1, ["skat", "burden"]), label, out)
    seen = view.View(out.view)
    set_plots(seen.rows, seen.curves, {"qq": ["qq"], "manhattan": ["plot"]}, combined_rows(seen))
    cauchy = 0.5 - np.arctan(np.tan(np.pi * (0.5 - p)).reshape(2, 2).mean(axis=1)) / np.pi
    (axes,) = drawn["plot"]
    heights = axes.collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(heights, -np.log10(cauchy), 1e-5)
    assert (len(seen.rows) < len(rows)) == sampled
    assert "each over its 2 tests" in axes.get_title("left") + axes.get_title()


def test_the_cis_figure_counts_the_genes_that_the_finding_counts(drawn):
    rows = pd.DataFrame({"phenotype": range(60), "h2": 0.3, "weight": 1.0, "chromosome": "1"})
    rows = rows.assign(position=5, neg_log10_p_combined=1.0, fdr_robust=0.5)
    rows = rows.assign(fdr_combined=np.where(rows.index < 7, 0.01, 0.5))
    curves = lambda names: dict.fromkeys(names, Curve.of(np.ones(60)))  # noqa: E731
    cis.draw(SimpleNamespace(rows=rows, curves=curves), {k: [k] for k in ("qq", "manhattan", "h2")})
    assert drawn["h2"][0].figure.legends[0].texts[0].get_text() == "FDR < 5% (7)"
