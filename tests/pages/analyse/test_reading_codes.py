"""The dashboard orders labels by their codes and can keep missing codes, and its script does the same."""

import pandas as pd

import llt_core as llt
from llt_core.export.script import script_for
from tests.support.files import saved


def test_the_script_reads_codes_as_the_page_did(session, tmp_path, monkeypatch):
    table = pd.DataFrame({"id": [1, 1, 2, 2, 3, 3], "years": [0, 1] * 3, "y": [28, 26, 22, 99, 25, 24]})
    declared = {"variable_value_labels": {"dx": {1: "well", 2: "ill"}}, "missing_ranges": {"y": [99]}}
    data = saved(table.assign(dx=[1, 1, 2, 2, 1, 1]), "sav", tmp_path, **declared)
    assert session.upload("visits.sav", data).workspace.cohort.table["y"].count() == 5
    session.widget("checkbox", "Keep the codes").check()
    space = session.click("Read again").workspace

    (tmp_path / "visits.sav").write_bytes(data)
    monkeypatch.chdir(tmp_path)
    exec(script_for(llt.LMEM("y ~ years", correlation=None).fit(space.cohort), space.origin), ran := {})
    for read in (space.cohort.table, ran["table"]):
        assert (list(read["dx"].cat.categories), read["y"].max()) == (["well", "ill"], 99)
