"""Parameters by name, and the ways to write a range."""

import itertools
import pickle
from collections import namedtuple

import numpy as np
import pytest
from helpers import Counted

import repro

RANGES, ONES = {"k": (1, 3), "c": (10, 20)}, np.ones(2)


def springs(k, c):
    return np.diag([k, c])


@pytest.fixture(scope="module")
def model():
    return repro.build_model(springs, RANGES, rhs=ONES, output=np.array([1.0, 2]))


def test_values_go_by_name_in_any_order_and_broadcast(model, tmp_path):
    model.save(tmp_path / "model")
    k, c = np.array([1.0, 2, 3]), np.array([[12.0], [17]])
    for each in (model, repro.load(tmp_path / "model")):
        assert each.parameter_names == ("k", "c")
        assert each.sweep({"c": 15, "k": k}).outputs == pytest.approx(1 / k + 2 / 15)
        assert each.sweep({"c": c, "k": k}).outputs == pytest.approx((1 / k + 2 / c).ravel())
        assert each.solve({"c": 16, "k": 2}) == pytest.approx([1 / 2, 1 / 16])
        assert each.sweep([[2, 15]]).outputs == pytest.approx([1 / 2 + 2 / 15])


@pytest.mark.parametrize("record", [dict, namedtuple("Case", "c k")])
def test_records_go_by_name(model, record):
    assert model.solve(record(c=16, k=2)) == pytest.approx([1 / 2, 1 / 16])
    assert model.sweep([record(c=16, k=2), record(k=1, c=10)]).outputs == pytest.approx([1 / 2 + 2 / 16, 1.2])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"k": 2}, "parameters are k, c"),
        ({"k": 2, "c": 15, "T": 20}, "named k, c, T"),
        ({"k": [1, 2], "c": [11, 12, 13]}, r"k has shape \(2,\) and c has shape \(3,\)"),
        ({"k": "two", "c": 15}, "k must hold real numbers"),
    ],
)
def test_wrong_values_are_named(model, values, message):
    with pytest.raises(repro.InputError, match=message):
        model.sweep(values)


def test_messages_use_the_names(model):
    with pytest.warns(repro.RangeWarning, match=r"k = 4.0, c = 15.0 is outside .*, from k = \S+ to k = \S+, so"):
        model.sweep({"c": 15, "k": 4})


@pytest.mark.parametrize("columns", [["k", "c"], ["Young's modulus", "lambda"]])
def test_a_data_frame_goes_by_its_columns(columns):
    pd = pytest.importorskip("pandas")
    trial = pd.DataFrame(itertools.product(np.linspace(1, 3, 9), repeat=2), columns=columns)
    model = repro.build_model(lambda mu: np.diag(mu), trial, rhs=ONES, output=np.array([1.0, 0]))
    asked = pd.DataFrame({columns[1]: [1.0], "remark": ["stiff"], columns[0]: [3.0]})
    assert model.sweep(asked).outputs == pytest.approx([1 / 3])
    assert model.solve(asked.iloc[0]) == pytest.approx([1 / 3, 1])
    with pytest.raises(repro.InputError, match="named a, b"):
        model.sweep(pd.DataFrame({"a": [1.0], "b": [3.0]}))


def test_a_function_of_one_array_gets_the_values_in_the_order_of_the_dict():
    model = repro.build_model(np.diag, RANGES, rhs=ONES, output=ONES)
    assert model.sweep([[2, 15]]).outputs == pytest.approx([1 / 2 + 1 / 15])


def test_a_load_may_take_some_of_the_names():
    model = repro.build_model(springs, RANGES, rhs=lambda c: c * ONES, output=lambda c, k: np.array([k, 0]))
    assert model.sweep({"k": 2, "c": 13}).outputs == pytest.approx([13])


@pytest.mark.parametrize("assemble", [lambda k, d: 0, lambda k, C=12: 0, lambda c, k, e: 0])
def test_a_misspelt_argument_is_refused(assemble):
    with pytest.raises(repro.InputError, match=r"Let it take \(k, c\)"):
        repro.learn(assemble, RANGES)


@pytest.mark.parametrize(
    "terms",
    [
        [repro.Kernel("exp(k*x)", np.linspace(0, 1, 99)), repro.Factor("c")],
        [repro.Kernel(lambda x, k: np.exp(k * x), np.linspace(0, 1, 99)), repro.Factor(lambda c, k: c)],
        [repro.Kernel("exp(mu[0]*x)", np.linspace(0, 1, 99)), repro.Factor(lambda mu: mu[1])],
    ],
    ids=["text", "keywords", "mu"],
)
def test_terms_take_the_names_and_keep_them_when_saved(terms, tmp_path):
    repro.plan(terms, RANGES).build(lambda k, c: np.array([np.exp(k / 3), c])).save(tmp_path / "saved")
    assert repro.load(tmp_path / "saved", terms)({"c": 11, "k": 2.1}) == pytest.approx([np.exp(0.7), 11])


def test_an_unknown_name_in_a_term_is_refused_before_any_assembly():
    for trial in (RANGES, (0, 1)):
        with pytest.raises(repro.InputError, match="unknown name 'kk'"):
            repro.plan([repro.Factor("kk")], trial)


@pytest.mark.parametrize("key", [None, "springs"])
def test_a_store_never_swaps_the_parameters(tmp_path, key):
    for ranges in ({"k": (1, 3), "c": (1, 3)}, {"c": (1, 3), "k": (1, 3)}):
        matrix = repro.learn(springs, ranges, store=tmp_path, key=key)
        assert matrix({"k": 1.5, "c": 2.5}) == pytest.approx(springs(1.5, 2.5))


def test_a_function_of_keywords_can_go_to_a_worker():
    from repro.declaration.keywords import by_name

    assert pickle.loads(pickle.dumps(by_name(springs, ("c", "k"), "")))([1, 2]) == pytest.approx(springs(2, 1))


@pytest.mark.parametrize("pair", [(0, 3), [0, 3], np.array([0.0, 3]), {"mu": (0, 3)}])
@pytest.mark.parametrize("terms", [None, ["1", "mu", "exp(mu)"]])
def test_a_pair_is_a_range(pair, terms):
    terms = terms and map(repro.Factor, terms)
    model = repro.build_model(lambda mu: np.diag([1 + mu, np.exp(mu)]), pair, terms, rhs=ONES, output=ONES)
    assert model.sweep([1.0]).outputs == pytest.approx([1 / 2 + np.exp(-1)])


def test_the_kinds_of_range():
    ranges = {"a": (1e-3, 1e3, "log"), "b": np.array([5.0, 1, 2]), "c": 7}
    trial = repro.learn(lambda a, b, c: np.array([a, b, c]), ranges).plan.domain.trial
    assert np.median(trial[:, 0]) == pytest.approx(1) and set(trial[:, 1]) == {1, 2, 5} and set(trial[:, 2]) == {7}


@pytest.mark.parametrize(
    ("trial", "message"),
    [
        ([(0, 3), (10, 20)], r'"p1": \(0, 3\), "p2": \(10, 20\).*np.array'),
        ([[0, 1]] * 3, "3 range"),
        ([np.linspace(0, 1, 50), np.linspace(2, 3, 50)], "2 range"),
        ({"f": (10, 2000, 50)}, "range of f"),
        ({"f": (0, 10, "log")}, "above 0"),
        ({"f": (1, 10, "cubic")}, "range of f"),
        ({}, "names"),
    ],
)
def test_a_doubtful_range_is_refused_before_any_assembly(trial, message):
    with pytest.raises(repro.InputError, match=message):
        repro.build_model(Counted(limit=0), trial, rhs=ONES)


@pytest.mark.parametrize("trial", [np.array([(0, 3), (10, 20)]), list(itertools.product((0, 10), (13, 20)))])
def test_an_array_or_a_grid_holds_points(trial):
    assert list(repro.learn(np.diag, trial).plan.domain.high) == [10, 20]


def test_an_assembler_may_return_a_list():
    model = repro.build_model(lambda mu: [np.diag([mu, 1 + mu]), ONES], (1, 3), output=ONES)
    assert model.sweep([2.0]).outputs == pytest.approx([1 / 2 + 1 / 3])
