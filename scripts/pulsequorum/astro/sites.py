"""The stations that are built in: their positions, and their nominal SEFDs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

# ITRF2014 in metres, rounded from the antenna list of DiFX. A metre is 3 ns.
VLBA = {
    "BR": (-2112065.3, -3705356.5, 4726813.6),
    "FD": (-1324009.4, -5332182.0, 3231962.3),
    "HN": (1446374.8, -4447939.7, 4322306.2),
    "KP": (-1995678.9, -5037317.7, 3357328.0),
    "LA": (-1449752.7, -4975298.6, 3709123.8),
    "MK": (-5464075.3, -2495247.7, 2148297.6),
    "NL": (-130872.6, -4762317.1, 4226851.0),
    "OV": (-2409150.5, -4478573.1, 3838617.3),
    "PT": (-1640954.0, -5014816.0, 3575411.7),
    "SC": (2607848.7, -5488069.5, 1932739.8),
}

# The figures below are those of the EVN Observation Planner (Benito Marcote, JIVE). After the code
# and the ITRF position come the SEFDs in Jy at these wavelengths, with - for no receiver.
_WAVELENGTHS_CM = (92, 49, 30, 21, 18, 13, 6, 5, 3.6, 1.3)
_VLBA_SEFDS = "2742 2744 - 289 314 347 210 278 327 640"
_OTHERS = """
AK    -2556744   5097440  -2847750   - - - 6000 6000 - - - - -
AR     2390487  -5564731   1994720   12 - 3 3.5 3 3 5 5 6 -
AT    -4751640   2791700  -3200491   - - - 66 66 66 42 47 48 106
BD     -838201   3865752   4987671   - - - 330 330 330 200 - 200 710
CD    -3753443   3912710  -3348068   - - - 1000 1000 400 450 550 600 2500
CM     3920356      2542   5014284   - - - 200 175 - 175 225 - 720
DA     3829088   -169569   5081082   - - - 450 450 - 325 325 - 1500
DE     3923443   -146914   5009755   - - - 350 350 - 1000 1600 - -
DW     3839349    430404   5057990   - - - 6000 - - - - - -
EF     4033947    486991   4900431   600 600 65 20 19 300 20 25 20 70
FA    -1668527   5506739   2744898   8 - 2 1.95 1.95 - - - - -
GB      882589  -4924872   3943729   35 24 13 10 10 12 13 13 15 20
GT     1656989   5797576   2073756   55 59 53 47 - - - - - -
HB    -3950263   2522249  -4311500   - - - 3500 - - - 4000 4800 -
HH     5085443   2668264  -2768697   - - - - 430 410 650 700 630 1800
HO    -3950237   2522348  -4311562   - - - 470 470 650 640 1240 560 1800
IR     3183649   1276903   5359265   - - - 800 800 - 300 300 500 -
JB1    3822626   -154106   5086486   132 83 - 36 65 - 80 - - -
JB2    3822847   -153802   5086286   - - - 350 320 - 320 300 - 910
KE    -4147355   4581542  -1573303   - - - - - 5000 4000 4000 4800 -
KM    -1281153   5640864   2682653   - - - - - 80 40 40 100 -
KN     3860085   -202105   5056569   - - - 425 400 - 325 325 - 1500
MC     4461370    919597   4449559   - - - 490 700 400 170 840 320 700
ME     5109360   2006853  -3238948   - 10 6.5 6.5 6.7 - - - - -
ME1    5109360   2006853  -3238948   - 600 390 395 400 - - - - -
MH     2892585   1311716   5512640   - - - - - 4500 - - 3200 2608
MP    -4682769   2802619  -3291759   - - - 340 340 530 350 350 430 1300
NT     4934563   1321202   3806485   - - - 820 784 770 260 1100 770 800
O6     3370606    711918   5349831   - - - - - - - - 785 1200
O8     3370966    711466   5349664   - - 900 310 310 1110 480 850 - -
PA    -4554232   2816759  -3454035   - - - 40 40 30 110 110 43 250
PI     3817550   -163031   5089897   - - - 400 450 - 325 325 - 1500
RO70   4849337   -360489   4114749   - - - - 35 20 - - 18 83
SH    -2831687   4675733   3275327   - - - - 670 800 720 1500 800 -
SR     4865184    791922   4035136   - - - 67 67 - 40 50 - 138
SV     2730174   1562443   5529969   - - - 360 360 330 250 - 200 710
T6    -2826709   4679237   3274668   - - - 39 39 46 26 26 48 70
TD    -4460895   2682362  -3674748   - - - - 23 16 - - 25 60
TR     3638559   1221970   5077037   - - 2000 250 300 - 220 650 400 500
UR      228310   4631923   4367064   - - - 300 300 560 250 750 350 850
WA    -5115426    477880  -3767042   - - - - - - - 650 1000 -
WB     3828767    442446   5064922   2100 - 1680 420 560 840 1680 1600 1680 -
WW    -5115324    477843  -3767193   - - - - - 3400 - - 3800 -
WZ     4075628    931774   4801552   - - - - - 1250 - - 750 -
Y1    -1601185  -5041977   3554876   3900 - - 420 420 370 310 310 250 350
Y27   -1601185  -5041977   3554876   167 - - 17.9 17.9 15.8 13.2 13.2 10.7 15
YG    -2388896   5043350  -3078591   - - - 100000 100000 5000 4000 4000 4800 -
YS     4848762   -261484   4123085   - - - - - 1400 160 160 200 200
ZC     3451208   3060375   4391915   - - - 300 300 330 400 - 200 710
"""
# In metres, from the same source. An array has that of its dishes, whose beam is the widest it has.
_DIAMETERS_M = {
    12: "AK HB KE WW YG", 13.5: "ME ME1", 14: "MH", 20: "O6 WZ", 22: "AT MP", 26: "HH HO",
    30: "CD WA", 32: "BD CM IR MC NT SV TR ZC", 40: "KM YS", 45: "GT", 64: "PA", 65: "SR T6",
    70: "RO70 TD", 76: "JB1", 100: "EF GB", 305: "AR", 500: "FA",
}  # fmt: skip
_USUAL_DIAMETER_M = 25.0  # of all the others
# Other codes and names under which schedules and pulsar software know these stations.
_ALIASES = {
    "EB": "EF", "EFFELSBERG": "EF", "GBT": "GB", "AO": "AR", "ARECIBO": "AR", "FAST": "FA",
    "PK": "PA", "PKS": "PA", "PARKES": "PA", "LOVELL": "JB1", "J1": "JB1", "J2": "JB2",
    "MEERKAT": "ME", "GMRT": "GT", "SRT": "SR", "TORUN": "TR", "MEDICINA": "MC", "NO": "NT",
    "NOTO": "NT", "WSRT": "WB", "TIANMA": "T6", "ATCA": "AT", "YY": "Y27",
}  # fmt: skip
# e-MERLIN's signals are delayed to Jodrell Bank and recorded there, so schedules may put all its
# dishes at that site. These are their codes in such schedules.
_E_MERLIN = {code: code for code in ("CM", "DA", "DE", "KN", "PI")}
_E_MERLIN |= {"TA": "PI", "JM": "JB2", "M2": "JB2"}
SAME_SITE_M = 3000.0  # 10 microseconds; the dishes of one observatory are closer than this
_SAME_DISH_M = 100.0  # neighbouring dishes, as at Jodrell Bank or Onsala, are further apart
_SAME_RECEIVER = 1.35  # in wavelength; the table's own steps are wider, but for 21 to 18 and 6 to 5


@dataclass(frozen=True)
class Site:
    """A built-in station."""

    code: str
    position_m: tuple[float, float, float]
    sefd_jy: Mapping[float, float]  # by wavelength in cm

    @property
    def diameter_m(self) -> float:
        """Of its dish."""
        sizes = (size for size, codes in _DIAMETERS_M.items() if self.code in codes.split())
        return next(sizes, _USUAL_DIAMETER_M)

    def nominal_sefd_jy(self, freq_mhz: float) -> float | None:
        """The SEFD of the receiver nearest in frequency, if the station has one near."""
        ratios = {abs(math.log(cm * freq_mhz / 29979)): jy for cm, jy in self.sefd_jy.items()}
        return ratios[min(ratios)] if min(ratios) < math.log(_SAME_RECEIVER) else None


def _site(code: str, position_m: Sequence[float], sefds: Sequence[str]) -> Site:
    by_cm = zip(_WAVELENGTHS_CM, sefds, strict=True)
    x, y, z = position_m
    return Site(code, (x, y, z), {cm: float(jy) for cm, jy in by_cm if jy != "-"})


SITES = {code: _site(code, position, _VLBA_SEFDS.split()) for code, position in VLBA.items()} | {
    words[0]: _site(words[0], [float(word) for word in words[1:4]], words[4:])
    for words in map(str.split, _OTHERS.strip().split("\n"))
}


def identify(station: str, position_m: Sequence[float] | None = None) -> Site | None:
    """The built-in station of this code, unless a known position says that it is another."""
    named = SITES.get(_ALIASES.get(station.upper(), station.upper()))
    if position_m is None or (named and math.dist(named.position_m, position_m) < SAME_SITE_M):
        return named
    if (
        station.upper() in _E_MERLIN
        and math.dist(SITES["JB1"].position_m, position_m) < SAME_SITE_M
    ):
        return SITES[_E_MERLIN[station.upper()]]
    there = [s for s in SITES.values() if math.dist(s.position_m, position_m) < _SAME_DISH_M]
    return there[0] if len(there) == 1 else None
