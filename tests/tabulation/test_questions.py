"""Questions, nets, multiple choice and missing answers, counted by hand."""

import pandas as pd
import pytest

from surveydb import Survey, SurveyWarning

from helpers import close, labelled, refusal, warned

W = [1, 1, 1, 1, 2, 2, 4, 8]  # 20 in all
NA = None


@pytest.fixture(scope="module")
def poll(tmp_path_factory):
    path = tmp_path_factory.mktemp("poll") / "poll.sav"
    scale = {1: "Strongly agree", 2: "Agree", 3: "Disagree", 4: "Never", 8: "Unsure", 9: "Refused"}
    ticks, media = {1: "Yes", 2: "No"}, {1: "TV", 2: "Radio", 3: "Web"}
    labels = {"q1": scale, "q2": scale, "sex": {1: "Men", 2: "Women"}}
    labels |= {"use_1": ticks, "use_2": ticks, "m1": media, "m2": media}
    texts = {
        "q1": "Is it fair?",
        "use_1": "Which do you use? - Bus",
        "use_2": "Which do you use? - Bike",
    }
    labelled(
        path,
        labels,
        {"q1": [8, 9], "age": [999]},
        {"column_labels": texts},
        w=W,
        sex=[1, 2, 1, 2, 1, 2, 1, 2],
        q1=[1, 2, 8, 9, NA, 3, 2, 1],
        q2=[3, 3, 3, 3, 3, 3, 2, 1],
        age=[20.5, 30, 999, 40, 50, 60, 70, 80],
        use_1=[1, 1, 2, 2, NA, 1, 2, 1],
        use_2=[1, 2, 2, 1, NA, 2, 1, 1],
        m1=[1, 2, 3, 1, NA, 1, 2, 3],
        m2=[2, NA, NA, 3, NA, NA, 1, NA],
        lists=["Bus; Bike", "Bus", "", "Bike", "", "Bus", "Bike", "Bike;Bus"],
    )
    return Survey(path, "w")


def lines(cells):
    total = cells[cells.banner.isna()]
    return [(row.level, round(row.estimate * row.weighted_n, 9)) for row in total.itertuples()]


def test_labels_in_their_order_with_all_three_bases(poll):
    cells = poll.table("q1", by="sex")
    assert lines(cells) == [("Strongly agree", 9), ("Agree", 5), ("Disagree", 2), ("Never", 0)]
    assert set(cells.text) == {"Is it fair?"}
    first = cells.head(3)
    assert first.column.tolist() == ["Total", "Men", "Women"]
    bases = [[5, 16, 256 / 86, 2], [2, 5, 25 / 17, 1], [3, 11, 121 / 69, 1]]
    close(first[["n", "weighted_n", "effective_n", "count"]], bases)


def test_missing_answers_are_shown_as_asked(poll):
    codes, everything = (poll.table("q1", missing=how, nets="Pro=1,2") for how in ("codes", "all"))
    assert lines(codes)[4:] == [("Unsure", 1), ("Refused", 1), ("Pro", 14)]
    assert lines(everything)[6:] == [("No answer", 2), ("Pro", 14)]
    assert (set(codes.weighted_n), set(everything.weighted_n)) == ({18}, {20})
    age = poll.table("age", missing="codes")
    assert lines(age) == [("Mean", 1230.5), ("999", 1)] and age.n.tolist() == [7, 8]
    assert "its own unweighted base" in repr(age)
    plain = Survey({"q": [1, 2, 9]}, 1, source={"missing": [9]})
    assert "--missing all" in warned(plain.table, "q", missing="codes")


def test_nets_go_to_the_questions_that_have_their_levels(poll):
    cells = poll.table(
        ["q*", "sex"], nets={"Net: pro": ["strongly agree", "Agree"], "q2: No": [3, 4]}
    )
    assert lines(cells[cells.kind == "net"]) == [("Net: pro", 14), ("Net: pro", 12), ("No", 8)]
    assert "Did you mean 'Agree'" in refusal(poll.table, "q1", nets="q1: Pro=Agre")
    assert "No question has all" in refusal(poll.table, "q1", nets="Pro=1,7")


def test_a_mean_beside_the_percentages_or_in_their_place(poll):
    both = poll.table("q2", mean="q2")
    assert lines(both)[-2:] == [("Refused", 0), ("Mean", 40)]
    assert "from 1 (Strongly agree) to 3 (Disagree)" in repr(both)
    assert len(poll.table("age")) == 1 and len(poll.table("age", categorical="age")) == 7
    assert "must be a number" in refusal(poll.table, mean="lists")


def test_multiple_choice_in_each_form(poll):
    ticks = poll.table(["use_*", "sex"], multiple="use_*", nets="Any=Bus,Bike")
    assert lines(ticks)[:3] == [("Bus", 12), ("Bike", 14), ("Any", 17)]
    assert (ticks.text[0], ticks.weighted_n[0]) == ("Which do you use?", 18)
    assert lines(poll.table(multiple="use_1,use_2", chosen="No")) == [("Bus", 6), ("Bike", 4)]
    assert lines(poll.table(multiple="m1..m2")) == [("TV", 8), ("Radio", 6), ("Web", 10)]
    listed = poll.table(multiple="lists", missing="all")
    assert lines(listed) == [("Bike", 14), ("Bus", 12), ("No answer", 3)]


@pytest.mark.parametrize(
    ("one", "other", "names"),
    [
        ([1, 0, 1, 0], [1, 1, 1, 0], "ab"),
        ([True, False, True, False], [True, True, True, False], "ab"),
        ([1, NA, 1, NA], [1, 1, 1, NA], "ab"),
        (["Tea", NA, "Tea", NA], ["Milk", "Milk", "Milk", NA], ["Tea", "Milk"]),
        (["No", NA, "No", NA], ["Not sure"] * 3 + [NA], ["No", "Not sure"]),
        (["Tea", "Not tea"] * 2, ["Milk"] * 3 + ["Not milk"], ["Tea", "Milk"]),
        ([1, NA, 1, NA], [2, 2, 2, NA], "ab"),
    ],
)
def test_a_column_for_each_option(one, other, names):
    survey = Survey(pd.DataFrame({"a": one, "b": other}), 1)
    assert lines(survey.table(multiple="a,b")) == list(zip(names, [2, 3], strict=True))


def test_codes_that_do_not_say_which_is_yes_are_refused():
    survey = Survey({"a": [1, 2, 2, 1], "b": [1, 2, 1, NA]}, 1)
    assert "--chosen" in refusal(survey.table, multiple="a,b")
    cells = survey.table(multiple="a,b", chosen=1)
    assert cells[["count", "n"]].to_numpy().tolist() == [[2, 4], [2, 3]]  # one was not asked b
    three = Survey({"a": ["Yes", "No", "Not asked"], "b": ["Yes", "Yes", "Not asked"]}, 1)
    assert "holds No, Not asked, Yes" in refusal(three.table, multiple="a,b")
    assert "not chosen: No, Not asked" in warned(three.table, multiple="a,b", chosen="Yes")


@pytest.mark.parametrize(
    "given",
    [
        [["Bus", "a; b"], ["Bus"], ["Bike", "Bus"], ["Bike"]],
        ["Bus,a; b", "Bus", "Bike,Bus", "Bike"],
    ],
)
def test_lists(given):
    survey = Survey(pd.DataFrame({"q_1": given, "q_1_TEXT": "taxi"}), 1)
    assert lines(survey.table(multiple="q_*")) == [("Bike", 2), ("Bus", 3), ("a; b", 1)]


def test_a_subgroup_keeps_the_kind_of_a_question_and_its_nets():
    survey = Survey({"age": range(20, 42), "nps": [*range(11)] * 2, "q2a": 1}, 1)
    cells = survey.table(["age", "nps", "q2..q2"], where="age < 23", nets="nps: Low=2,3,4")
    assert cells.level.tolist() == ["Mean", "0", "1", "2", "Low", "1"]
    close(cells.estimate[4], 1 / 3)


def test_nets_of_missing_codes_and_of_one_name(poll):
    nets = {"Pro": [1, 2], "q2: Pro": [3], "q1: Silent": ["Unsure", 9]}
    cells = poll.table(["q1", "q2"], nets=nets, missing="codes")
    assert lines(cells[cells.kind == "net"]) == [("Pro", 14), ("Silent", 2), ("Pro", 8)]
    assert "but Men, Women in 'sex'" in warned(poll.table, ["q1", "sex"], nets="Pro=1,2")
    assert "No missing codes are kept for q1 = 1" in warned(poll.table, "q1 = 1", missing="codes")


def test_missing_codes_are_found_again_after_an_export(tmp_path):
    labels = {"q": {1: "Yes", 2: "No", 8: "Unsure"}}
    labelled(tmp_path / "e.dta", labels, q=[1, 2, NA, NA], q_missing=["", "", "8", "8"])
    survey = Survey(tmp_path / "e.dta", 1)
    assert lines(survey.table("q*", missing="codes")) == [("Yes", 1), ("No", 1), ("Unsure", 2)]
    assert len(survey.table("q")) == 2


def test_a_banner_of_two_variables_is_nested():
    cells = Survey({"g": [1, 1, 2, 2, 2], "k": [1, 2, 1, 1, NA], "q": "a"}, 1).table("q", by="g*k")
    assert list(zip(cells.column, cells.n, strict=True)) == [
        ("Total", 5),
        ("1, 1", 1),
        ("1, 2", 1),
        ("2, 1", 2),
    ]


def test_the_form_is_judged_on_everybody_and_chosen_must_occur():
    survey = Survey({"a": list("x--x"), "b": list("x-x-"), "k": [1, 2, 1, 1]}, 1)
    assert lines(survey.table(multiple="a,b", chosen="x", where="k = 2")) == [("a", 0), ("b", 0)]
    assert "holds 'y'" in refusal(survey.table, multiple="a,b", chosen="y")
    brands = Survey({"a": list("XYZX"), "b": ["Y", "Z", NA, "Z"]}, 1)
    assert lines(brands.table(multiple="a,b")) == [("X", 2), ("Y", 2), ("Z", 3)]


def test_two_spellings_of_an_answer_are_warned_of():
    assert "'YES' and 'Yes'" in warned(Survey({"q": ["Yes", "No", "YES"]}, 1).table, "q")


def test_categories_keep_their_order_and_a_missing_banner_counts_in_the_total():
    size = pd.Categorical(["big", "small", "big", NA], ["small", "medium", "big"], ordered=True)
    cells = Survey(pd.DataFrame({"size": size, "q": list("aabb")}), 1).table(
        ["size", "q"], by="size"
    )
    assert cells.level.unique().tolist() == ["small", "medium", "big", "a", "b"]
    assert cells.tail(3)[["column", "n"]].to_numpy().tolist() == [
        ["Total", 4],
        ["small", 1],
        ["big", 2],
    ]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"questions": "q9*"}, "No column matches"),
        ({"questions": "q1", "by": "sx"}, "Did you mean 'sex'"),
        ({"questions": "q1", "where": "w > 9"}, "the table is empty"),
        ({"questions": "q1", "missing": "show"}, "omit, codes, all"),
        ({"questions": "q1", "level": 95}, "less than 1"),
        ({"questions": "q1", "texts": "q3=Why?"}, "Unknown question 'q3'"),
        ({"questions": "q1", "output": "tables.pdf"}, ".xlsx or .html"),
        ({"questions": "q1", "where": pd.Series([True])}, "a condition in SQL"),
        ({"questions": "age", "nets": "age: Old=80"}, "--categorical"),
        ({}, "Name the questions"),
    ],
)
def test_mistakes(poll, options, words):
    assert words in refusal(poll.table, **options)


def test_a_net_has_no_figure_in_a_wave_that_lacked_any_of_its_options():
    data = {"wave": [1, 1, 2, 2, 2, 2], "a": [1, 0, 1, 0, 0, 0], "b": [NA, NA, 0, 1, 0, 0]}
    survey = Survey(data | {"c": [NA, NA, 0, 1, 1, 1], "q": [NA, NA, 1, 2, 3, 3]}, 1)

    def net(levels, **options):
        cells = survey.table(by="wave", nets={"Net": levels}, **options)
        return cells[cells.kind == "net"].set_index("column").estimate.to_dict()

    assert net(["b", "c"], multiple="a,b,c") == {"Total": 0.75, "2": 0.75}
    assert net([1, 2], questions="q") == {"Total": 0.5, "2": 0.5}
    with pytest.warns(SurveyWarning, match="leaves out 2 respondents"):
        assert net(["a", "b"], multiple="a,b,c") == {"Total": 0.5, "2": 0.5}
    assert net(["a", "b"], multiple="a,b,c", missing="all") == {"Total": 0.5, "1": 0.5, "2": 0.5}


def test_an_option_that_nobody_was_offered_has_no_figure():
    survey = Survey(pd.DataFrame({"a": [1, 0, 1], "b": [0, 0, 1], "c": float("nan")}), 1)
    assert lines(survey.table(multiple="a,b,c")) == [("a", 2), ("b", 1)]


def test_ticks_that_a_whole_wave_lacks_are_warned_of():
    data = {"wave": [1] * 40 + [2] * 40, "a": 1, "b": [NA] * 40 + [1, NA] * 20}
    survey = Survey(pd.DataFrame(data | {"rare": [NA] * 79 + [1]}), 1)
    said = warned(survey.table, multiple="a,b,rare", by="wave")
    assert "Nobody has a value for 'b' in wave 1, which" in said
    assert "'b' in this table" in warned(survey.table, multiple="a,b,rare", where="wave = 1")
    assert not warned(survey.table, multiple="a,b,rare")
