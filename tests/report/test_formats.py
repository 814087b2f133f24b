import numpy as np
import pytest

from xedm.report.charts import envelope
from xedm.report.labels import Unit
from xedm.report.results import less_line
from xedm.report.table_formats import Column, Table, as_csv, as_latex, latex_text

COLUMNS = [Column("run", "Run"), Column("edm", "EDM", ".2f", Unit.for_error(3e-28))]


def one_row(run, edm):
    return Table("name", "Title", COLUMNS, [{"run": run, "edm": edm}])


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("-a1", "'-a1"), ("+1+1", "'+1+1"), ("-1", "-1")],
)
def test_csv_defuses_formulas_and_keeps_negative_numbers(name, cell):
    lines = as_csv(one_row(name, -1.5e-28), "BLINDED").splitlines()
    assert lines == ["run,edm_e_cm,state", f"{cell},-1.5e-28,BLINDED"]


def test_latex_escapes_text_and_sets_numbers_in_math():
    text = as_latex(one_row(r"[a]\input{b_1}&<%", -1.5e-28), "BLINDED")
    assert r"{[}a{]}\textbackslash{}input\{b\_1\}\&\textless{}\% & $-1.50$ \\" in text
    assert r"(10$^{-28}$ e$\cdot$cm)" in text
    assert latex_text("χ² Δ") == r"$\chi$$^{2}$ $\Delta$"


def test_neither_a_missing_nor_a_small_value_reads_as_zero():
    assert as_csv(one_row("a", np.nan), "x").splitlines()[1] == "a,,x"
    assert r"a & -- \\" in as_latex(one_row("a", None), "x")
    assert r"$2\times10^{-5}$" in as_latex(one_row("a", 2e-33), "x")


def test_thinning_keeps_spikes_and_gaps():
    values = np.random.default_rng(0).normal(size=7001)
    values[[1234, 5000, 7000 - 1]] = 50, np.nan, -50
    kept = envelope(values, 100)
    assert {0, 1234, 5000, 6999, 7000} <= set(kept.tolist())
    assert kept.size <= 203


def test_a_line_is_removed_whatever_the_pieces_offsets():
    time_s, piece = np.arange(10.0), np.repeat([0, 3], 5)
    bend = np.tile([2.0, -1, -2, -1, 2], 2)
    assert less_line(time_s, 0.3 * time_s + 7 * piece + bend, piece) == pytest.approx(bend)
