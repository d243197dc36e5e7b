import pytest

from pulsequorum.astro import sites

LOVELL_M = (3822626.04, -154105.65, 5086486.04)


@pytest.mark.parametrize(
    ("code", "true", "sefd_jy"),
    [("Cm", "CM", 200), ("Da", "DA", 450), ("De", "DE", 350), ("Kn", "KN", 425), ("Pi", "PI", 400)],
)
def test_e_merlin_dishes_that_are_placed_at_jodrell_bank_stay_themselves(code, true, sefd_jy):
    site = sites.identify(code, LOVELL_M)
    assert (site.code, site.nominal_sefd_jy(1420)) == (true, sefd_jy)


def test_other_codes_still_go_by_their_position():
    assert [sites.identify(code, LOVELL_M).code for code in ("Jb", "Lo", "Jm")] == [
        "JB1",
        "JB1",
        "JB2",
    ]
    assert sites.identify("Cm", sites.SITES["EF"].position_m).code == "EF"
