from pp_dopf.runtime.progress import show_progress, stage


def test_stages_are_silent_unless_asked_for(capsys):
    with show_progress(False), stage("Solving", 2) as advance:
        advance(2)
    assert capsys.readouterr() == ("", "")


def test_finished_outer_stages_remain_on_standard_error_as_they_were_named(capsys):
    with show_progress(), show_progress(), stage("Reading [/b]"), stage("Inner", 2) as advance:
        advance(1)
    out, err = capsys.readouterr()
    assert (out, err.count("Reading [/b]"), err.count("Inner")) == ("", 1, 0)
