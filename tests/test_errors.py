from pp_dopf.errors import listing, with_near_miss


def test_a_long_listing_counts_what_it_leaves_out():
    assert listing("abcde", most=3) == "a, b, c and 2 more"
    assert listing("abc", most=3) == "a, b, c"


def test_an_unknown_name_comes_with_its_near_miss():
    assert with_near_miss("Laod_1", ["load_1", "pv"]) == "'Laod_1' (did you mean 'load_1'?)"
    assert with_near_miss("xyz", ["load_1"]) == "'xyz'"
