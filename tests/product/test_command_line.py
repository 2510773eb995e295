import json

import pandas as pd
import pytest

import llt_core as llt
from llt_core.cli import main
from tests.support.cohorts import FORMULA, cohort_of, messy_table

TABLE = messy_table(1, 30)


@pytest.fixture
def fit_command(tmp_path):
    TABLE.to_csv(tmp_path / "visits.csv", index=False)
    return ["fit", str(tmp_path / "visits.csv"), "--subject", "id", "--time", "t", "--formula", FORMULA]


@pytest.mark.parametrize(("key", "model"), [("llt", llt.LLT), ("LMEM", llt.LMEM), ("messm", llt.MESSM)])
def test_json_holds_the_numbers_of_the_python_fit(fit_command, capsys, key, model):
    assert main([*fit_command, "--model", key, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    fit = model(FORMULA).fit(cohort_of(TABLE))
    assert printed["loglik"] == pytest.approx(fit.loglik)
    assert printed["coefficients"]["dose"]["se"] == pytest.approx(fit.coefficients.loc["dose", "se"], rel=1e-4)
    assert (printed["model"], printed["seed"]) == (key.lower(), None)
    assert printed["notes"] == list(fit.notes)


def test_text_has_sentences_tables_and_notes(fit_command, capsys):
    assert main(fit_command) == 0
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("On average, y ", "t:group[T.b]", "Measurement noise", "Note: Left out"))


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        (["--formula", "y ~ nothing"], "no column called “nothing”"),
        (["--subject", "who"], "no column called “who”"),
        (["--method", "magic"], "cannot be fitted by “magic”"),
        (["--model", "magic"], "invalid choice"),
        (["--colour"], "Unrecognized arguments"),
    ],
)
def test_a_refusal_is_one_sentence_with_status_2(fit_command, capsys, extra, cause):
    assert main([*fit_command, *extra]) == 2
    printed = capsys.readouterr()
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert cause in printed.err


def test_a_missing_file_and_an_impossible_port_are_refused(fit_command, capsys):
    assert main(["fit", "absent.csv", *fit_command[2:]]) == main(["app", "--port", "70000"]) == 2
    assert "“absent.csv” cannot be opened" in capsys.readouterr().err


def test_a_question_about_the_file_names_an_option_that_answers_it(fit_command, capsys):
    dates = "0" + (TABLE["t"].astype(int) % 9 + 1).astype(str) + "/02/2020"
    TABLE.assign(t=dates).to_csv(fit_command[1], sep="\t", decimal=",", index=False, encoding="cp1252")
    assert main(fit_command) == 2
    assert "(option --date-order" in capsys.readouterr().err
    reading = ["--date-order=dmy", "--separator=tab", "--decimal=,", "--encoding=cp1252", "--header-row=1"]
    assert main([*fit_command, *reading, "--json"]) == 0


def test_the_sheet_can_be_chosen(fit_command, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "visits.xlsx") as book:
        TABLE.head(5).to_excel(book, sheet_name="pilot", index=False)
        TABLE.to_excel(book, sheet_name="main", index=False)
    assert main(["fit", str(path), *fit_command[2:], "--sheet", "main", "--json"]) == 0
