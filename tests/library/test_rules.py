"""Rules: which are found, how they are written, and that fills and draws obey them."""

import io
import math

import numpy as np
import pandas as pd
import pytest

import rankmend
from rankmend import InputError
from rankmend.io.mending.choices import Choices
from rankmend.io.mending.reports import list_columns
from rankmend.io.mending.table import Mending
from rankmend.rules.rule_set import find_rules
from rankmend.spec import parse_spec
from tests import tables

TRUTH = tables.study()
GIVEN = tables.hide(TRUTH)
FOUND = ['packs is blank if smoker = "no"', "total = q1 + q2 + q3", "bmi = 10000 * weight / height^2"]


def rules_of(frame, **wishes):
    rules = find_rules(tables.read(frame)[0], parse_spec({"rules": wishes}).rules, may_discover=True)
    return list(rules.rules) if rules else []


def texts(frame, **wishes):
    return [rule.text for rule in rules_of(frame, **wishes)]


def columns(count, width, seed=0):
    return np.random.default_rng(seed).normal(20, 4, (width, count)).round(1)


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    (path := tmp_path_factory.mktemp("study") / "study.csv").write_bytes(tables.as_bytes(GIVEN))
    return rankmend.recover(path), path


def mended(fitted, **choices):
    Mending(*fitted, Choices(**choices)).write(content := io.BytesIO())
    return pd.read_csv(io.BytesIO(content.getvalue()))


def test_a_study_s_rules_are_found_and_reported(fitted):
    assert [each["rule"] for each in fitted[0].rules] == FOUND
    assert [each["kind"] for each in fitted[0].rules] == ["skip", "sum", "product"]
    assert fitted[0].rules[1]["tested"] == GIVEN[["q1", "q2", "q3", "total"]].notna().all(axis=1).sum()
    assert "skipped_questions" in tables.codes(fitted[0].warnings)


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        (lambda a, b, c: (1.8 * a + 32).round(1), "y = 1.8 * a + 32"),
        (lambda a, b, c: ((a + 2 * b) / 3).round(), "y = (1 / 3) * a + (2 / 3) * b"),
        (lambda a, b, c: (100 - a - b - c).round(1), "y = 100 - a - b - c"),
        (lambda a, b, c: (a * b).round(2), "y = a * b"),
        (lambda a, b, c: (np.sqrt(a * b) / 50).round(4), "y = 0.02 * a^0.5 * b^0.5"),
    ],
)
def test_an_equation_is_written_as_a_person_would(formula, text):
    a, b, c = columns(200, 3)
    assert texts(tables.hide(pd.DataFrame({"a": a, "b": b, "c": c, "y": formula(a, b, c)}))) == [text]


def test_a_total_of_many_items_is_found_though_few_rows_are_complete():
    items = pd.DataFrame(np.random.default_rng(0).integers(5, size=(600, 40))).add_prefix("q")
    frame = tables.hide(items.assign(total=items.iloc[:, :12].sum(axis=1)), 0.1)
    assert frame.notna().all(axis=1).sum() < 15
    assert texts(frame) == ["total = " + " + ".join(items.columns[:12])]


def test_ten_rows_one_wrong_row_or_chance_make_no_rule():
    assert texts(TRUTH[:10]) == []
    assert FOUND[1] not in texts(TRUTH.assign(total=TRUTH.total + (TRUTH.index == 7)))
    for seed in range(10):
        generator = np.random.default_rng(seed)
        shared = generator.normal(size=(60, 1))
        answers = np.clip((shared + generator.normal(1, 0.8, (60, 12))).round(), 0, 3)
        frame = pd.DataFrame(np.hstack([answers, (50 + 9 * shared + generator.normal(size=(60, 4))).round(1)]))
        assert texts(tables.hide(frame.add_prefix("v"), 0.25, seed)) == []


def test_blanks_that_go_with_a_source_or_an_outage_are_gaps():
    a, b = columns(200, 2)
    stacked = pd.DataFrame(
        {"form": np.repeat(["long", "short"], 100), "a": a, "b": np.where(np.arange(200) < 100, b, np.nan)}
    )
    assert texts(stacked) == []
    assert texts(stacked.sample(frac=1, random_state=0)) == ['b is blank if form = "short"']
    assert texts(stacked.sample(frac=1, random_state=0).rename(columns={"form": "site"})) == []
    log = tables.weather(300).assign(mode=np.where(np.random.default_rng(0).random(300) < 0.3, "off", "on"))
    assert texts(log.assign(flow=(log.temp * 2 + a[0]).where(log["mode"] == "on") + log.load % 7)) == []


@pytest.mark.parametrize("choices", [{}, {"draw": 0}, {"draw": 1, "observed": "cleaned"}])
def test_fills_and_draws_obey(fitted, choices):
    filled = mended(fitted, **choices)
    assert (filled.weight / (filled.height / 100) ** 2 - filled.bmi).abs().max() <= 0.07
    assert filled.total.equals(filled.q1 + filled.q2 + filled.q3)
    assert filled[["q1", "q2", "q3"]].isin(range(4)).all(axis=None)
    assert filled.packs.isna().equals(filled.smoker == "no") and filled.drop(columns="packs").notna().all(axis=None)


def test_a_determined_value_is_exact_and_its_interval_is_only_the_rounding(fitted):
    result, alone = fitted[0], GIVEN[["q1", "q2", "q3", "total"]].isna().sum(axis=1) == 1
    rows = np.flatnonzero(alone & GIVEN.q2.isna())
    told = result.predict_at(rows, 0 * rows + result.col_labels.index("q2"), 0.9)
    assert len(rows) > 10 and np.allclose([told.values, told.lower, told.upper], TRUTH.q2[rows], atol=1e-9)
    rows = np.flatnonzero(GIVEN.weight.isna() & GIVEN.height.notna() & GIVEN.bmi.notna())
    told = result.predict_at(rows, 0 * rows + result.col_labels.index("weight"), 0.9)
    assert (told.upper - told.lower).max() < 0.6
    assert np.mean((told.lower <= TRUTH.weight[rows]) & (TRUTH.weight[rows] <= told.upper)) > 0.9


def test_a_skipped_question_is_no_gap_and_tells_the_answer_before_it(fitted):
    result, skipped = fitted[0], GIVEN.smoker == "no"
    assert {each["name"]: each["gaps"] for each in list_columns(result)}["packs"] == (
        GIVEN.packs.isna() & ~skipped
    ).sum()
    assert result.to_frame().packs[skipped.to_numpy()].isna().all()
    told = result.predict_at([skipped.argmax()], [result.col_labels.index("packs")])
    assert np.isfinite(told.values[0]) and not told.known[0]
    unsure = GIVEN.smoker.isna() & GIVEN.packs.isna()
    drawn = np.mean([(mended(fitted, draw=number).smoker[unsure] == "no").mean() for number in range(10)])
    # By Bayes' rule, 0.6 / (0.6 + 0.4 × 0.12), where the rest of the row alone would say 0.6.
    assert drawn == pytest.approx(0.93, abs=0.1)


def test_rules_are_saved_and_reach_new_rows(fitted):
    rankmend.save_result(fitted[0], file := io.BytesIO())
    again = rankmend.load_result(io.BytesIO(file.getvalue()))
    assert again.rules == fitted[0].rules and np.array_equal(again.matrix(), fitted[0].matrix(), equal_nan=True)
    new = dict(
        zip(
            again.col_labels,
            again.fold_in([{"height": 200, "weight": 80, "q1": 3, "q2": 0, "total": 5}])[0],
            strict=True,
        )
    )
    assert (new["bmi"], new["q3"]) == pytest.approx((20, 2))


def prices(count=150):
    generator = np.random.default_rng(0)
    close = 100 + generator.normal(size=count).cumsum()
    ends = np.array([np.append(100, close[:-1]) + generator.normal(0, 0.3, count), close])
    low, high = (
        ends.min(axis=0) - generator.exponential(0.3, count),
        ends.max(axis=0) + generator.exponential(0.3, count),
    )
    frame = pd.DataFrame({"open": ends[0], "high": high, "low": low, "close": close}).round(2)
    return tables.hide(frame, 0.15).assign(day=pd.date_range("2026-01-01", periods=count))


@pytest.mark.parametrize("choices", [{}, {"draw": 0}])
def test_orders_hold_in_gaps_and_in_added_rows(choices):
    frame = prices().drop(index=[20, 21, 22, 90])
    assert sorted(texts(frame)) == ["close <= high", "low <= close", "low <= open", "open <= high"]
    filled = tables.mend_csv(frame, absent="add", **choices)
    ends = filled[["open", "close"]]
    assert len(filled) == 150 and (filled.low <= ends.min(axis=1)).all() and (ends.max(axis=1) <= filled.high).all()


@pytest.mark.parametrize("choices", [{}, {"draw": 0}])
def test_a_unit_keeps_one_value_even_where_it_has_none(choices):
    generator, units = np.random.default_rng(0), np.repeat(np.arange(30), 3)
    first = (np.arange(90) % 3 == 0) & (units != 4)
    frame = pd.DataFrame(
        {
            "patient_id": [f"P{unit:02}" for unit in units],
            "event": np.tile(["baseline", "month 1", "month 6"], 30),
            "age": np.where(first, generator.integers(20, 80, 30)[units], np.nan),
            "arm": np.where(np.arange(90) % 7 < 5, np.array(["a", "b"])[units % 2], None),
            "weight": (generator.normal(70, 9, 30)[units] + generator.normal(size=90)).round(1),
        }
    )
    filled = tables.mend_csv(frame, **choices)
    assert (filled.groupby("patient_id")[["age", "arm"]].nunique(dropna=False) == 1).all(axis=None)
    assert filled.notna().all(axis=None) and filled.age[first].tolist() == frame.age[first].tolist()


def test_rules_are_lifted_by_their_text_by_a_column_or_all_at_once():
    assert texts(GIVEN, lift=["q1 + q2 + q3 = total", "packs"]) == FOUND[2:]
    assert texts(GIVEN, find=False) == []
    assert texts(GIVEN, add=["bmi = weight / (height / 100)^2"]) == ["bmi = weight / (height / 100)^2", *FOUND[:2]]


def test_a_declared_rule_fills_a_tiny_table_and_names_the_row_that_breaks_it():
    table, rules = "name,part a,b,total\nx,1,2,3\ny,4,,9\nz,2,2,5\nw,,3,10\n", ["total = `part a` + b"]
    assert tables.mend(table, rules=rules) == table.replace("4,,9", "4,5,9").replace("w,,", "w,7,").encode()
    result = tables.recover(table, rules=rules)
    assert (result.rules[0]["broken"], result.rules[0]["broken_rows"]) == (1, ["z"])
    assert any(each.code == "broken_rule" and "'z'" in each.message for each in result.warnings)
    assert result.rerun().rules == result.rules and result.rerun(rules=False).rules == []


def test_formulas_come_to_their_coefficients():
    product, order = rules_of(GIVEN, add=["bmi = weight / (height / 100)**2", "2 * (q1 - 1) >= -q2 / 4"], find=False)
    assert product.coefficients == {"bmi": 1, "weight": -1, "height": 2} and product.constant == pytest.approx(
        math.log(1e4)
    )
    assert (order.coefficients, order.constant, order.is_order) == ({"q1": -2, "q2": -0.25}, -2, True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("total = q1 + q9", "there is no column 'q9'"),
        ("total = q1 +", "expected a column or a number, not the end"),
        ("total < q1", "expected '=' or '<=' or '>='"),
        ("total = q1 * q2 + q3", "neither a sum of columns nor a product"),
        ("total = q1 / 0", "divides by zero"),
        ("total = 9^9^9^9", "too large"),
        ("total = smoker", "holds text"),
        ("total = total", "says nothing"),
        ('packs is blank if smoker = "never"', "never 'never'"),
        ("total = " + "(" * 99 + "q1" + ")" * 99, "nested"),
        ("total = __import__('os').getpid()", "there is no column '__import__'"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=r"spec\.rules\.add") as error:
        rules_of(GIVEN, add=[text])
    assert cause in str(error.value)


@pytest.mark.parametrize("choices", [{}, {"draw": 0}])
def test_a_total_and_a_rounded_mean_of_the_same_items_keep_them_on_their_scale(choices):
    generator = np.random.default_rng(0)
    items = pd.DataFrame(
        np.clip((3 + generator.normal(size=(300, 1)) + generator.normal(size=(300, 6))).round(), 1, 5)
    ).add_prefix("q")
    given = tables.hide(items.assign(total=items.sum(axis=1), mean=items.mean(axis=1).round(2)), 0.2)
    filled = tables.mend_csv(given, **choices)
    assert filled[items.columns].isin(range(1, 6)).all(axis=None)
    assert (filled[items.columns].sum(axis=1) == filled.total).all() and (
        filled.total / 6 - filled["mean"]
    ).abs().max() < 0.0051


def margins(seed):
    cells = pd.DataFrame(np.random.default_rng(seed).poisson(3, (400, 4)), columns=["my", "mo", "fy", "fo"])
    return cells.eval("m = my + mo\nf = fy + fo\ny = my + fy\no = mo + fo\nboth = m + f")


def test_no_product_is_found_that_only_imitates_sums_of_counts():
    assert {rule.kind for seed in range(12) for rule in rules_of(tables.hide(margins(seed), 0.3, seed))} <= {
        "sum",
        "order",
    }


def test_a_determined_value_may_lie_past_all_the_measured_ones():
    given = tables.hide(margins(0), 0.2)
    given.loc[0] = [np.nan, np.nan, 1, 2, 21, 3, np.nan, 21, np.nan]
    assert tables.mend_csv(given).loc[0].tolist() == [2, 19, 1, 2, 21, 3, 3, 21, 24]


def test_a_conversion_keeps_its_factor_and_outranks_a_coarser_rule():
    given = tables.hide(TRUTH[["height", "weight", "bmi"]].assign(pounds=(2.20462 * TRUTH.weight).round(1)))
    assert any(text.startswith("pounds = 2.20") and text.endswith(" * weight") for text in texts(given))
    filled = tables.mend_csv(given)
    assert (filled.pounds - 2.20462 * filled.weight).abs().max() < 0.2


def test_rules_that_no_fills_can_obey_together_are_warned_of():
    result = tables.recover(GIVEN.assign(q1=GIVEN.q1.where(GIVEN.index > 200)), rules=["q1 = q2 + 9"])
    assert {"broken_rule", "conflicting_rules"} <= set(tables.codes(result.warnings))
    assert np.nanmax(np.abs(result.to_frame()[["q1", "q2", "q3"]])) < 30


@pytest.mark.parametrize("declared", [False, True])
def test_skips_reach_through_a_question_that_few_were_asked(declared):
    generator = np.random.default_rng(0)
    ever, now = generator.random((2, 400)) < [[0.4], [0.5]]
    frame = pd.DataFrame(
        {
            "age": generator.integers(20, 80, 400),
            "ever": np.where(ever, 1, 2),
            "now": np.where(ever, np.where(now, 1, 2) if declared else np.where(now, "yes", "no"), None),
            "dose": np.where(ever & now, generator.lognormal(size=400).round(2), np.nan),
        }
    )
    typed = frame.assign(dose=frame.dose.astype(object).mask(frame.dose < 0.5, "<0.5"))
    rules = {"add": ["now is blank if ever = 2", "dose is blank if now = 2"], "find": False} if declared else {}
    assert tables.mend_csv(typed, rules=rules, censored="fill").dose.isna().equals(frame.dose.isna())
