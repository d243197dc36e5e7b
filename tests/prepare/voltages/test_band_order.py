"""Which band lies where: by the schedule, by the recorder's habit, and across threads and files."""

import re
from dataclasses import asdict

import numpy as np
import pytest

import pulsequorum
from prepare.voltages.simulated import START_S, Dish, frames, voltages
from prepare.voltages.test_frames import by_baseband, everything
from prepare.voltages.test_spectra import indexed
from pulsequorum.config.observation import Observation
from pulsequorum.config.settings import Config
from pulsequorum.errors import InputError
from pulsequorum.formats import paths
from pulsequorum.formats.voltage.vex import Schedule
from pulsequorum.formats.voltage.vex_setup import BLOCKS, DERIVED, GUESSED, STATED, read_setup
from pulsequorum.prepare.voltages.cutout import cut
from pulsequorum.prepare.voltages.stream import Stream
from pulsequorum.prepare.voltages.survey import survey
from pulsequorum.prepare.voltages.survey_file import read_survey

EDGES_MHZ = [1400, 1410, 1420, 1430]
BANDS = [[edge, 1, "U", "R"] for edge in EDGES_MHZ]


@pytest.mark.parametrize(
    ("name", "twins", "n_derived"),
    [
        ("n17c3", {"sess317.C512nme": "Mode0", "sess317.C2048nme": "Mode1"}, 13),
        ("ey037", {"sess320.C2048e": "sess320.C2048e"}, 10),
    ],
)
def test_a_schedule_gives_the_order_of_its_vex_2_twin_or_names_a_guess(
    shared, name, twins, n_derived
):
    old, new = (Schedule(shared / "schedules" / f"{name}.{end}") for end in ("vex", "vex2"))
    text = pulsequorum.describe(old.path)
    named = set(re.search("order of bands: a guess, at (.*)", text)[1].split())
    orders, wrong = [], set()
    for mode, twin in twins.items():
        for code in {code for scan in old.scans if scan.mode == mode for code in scan.spans_s}:
            setup, true = old.setup(mode, code), new.setup(twin, code)
            orders.append(setup.order)
            assert setup.order != DERIVED or true.order == STATED
            assert (setup.order == GUESSED) == (code in named)
            wrong |= {code} if setup.bands != true.bands else set()
    assert orders.count(DERIVED) == n_derived
    assert named <= {"CM", "DA", "DE", "KN", "PI", "TA"}  # e-MERLIN, which has no DBBC
    assert wrong == ({"CM", "DA"} if name == "n17c3" else set())


def test_vex_2_is_read_as_it_is_written(shared):
    """Jodrell Bank's IF is a lower sideband, so its frames begin with CH01, CH05, CH09, CH13."""
    read = Schedule(shared / "schedules" / "ey037.vex2")
    for code, is_lower in (("JB", True), ("EF", False)):
        bands = read.setup("sess320.C2048e", code).bands
        assert [(b.edge_mhz, b.is_lower, b.polarisation) for b in bands[:4]] == [
            (edge, is_lower, "R") for edge in (4830.49, 4894.49, 4958.49, 5022.49)
        ]


def test_precise_is_in_the_order_in_which_its_own_pipeline_splits_it(shared):
    """frb-baseband takes these bits of Effelsberg's samples as the rising bands' first hand."""
    bands = Schedule(shared / "schedules" / "pr272a.vex").setup("EFF_BAND_32", "EF").bands
    places = np.array([16, 0, 18, 2, 20, 4, 22, 6]) // 2
    assert [bands[i].low_mhz for i in places] == [1254 + 32 * i for i in range(8)]
    assert [(bands[i].polarisation, bands[i + 4].polarisation) for i in places] == [("R", "L")] * 8


def test_a_dbbc_with_32_bands_fills_one_output_and_then_the_other():
    """frb-baseband has the lowest bands at bits 16 and 0, and their other hand at 48 and 32."""
    blocks = {block: [] for block in BLOCKS}
    blocks["IF"] = [("if_def", [hand, "", hand, "1000 MHz", "U"]) for hand in "RL"]
    for i in range(16):
        blocks["BBC"].append(("bbc_assign", [f"B{i}", str(i + 1), "RL"[i // 8]]))
        edge = f"{1300 + 32 * (i % 8)} MHz"
        blocks["FREQ"] += [("chan_def", ["", edge, side, "16 MHz", "", f"B{i}"]) for side in "LU"]
    bands = read_setup(blocks, "DBBC").bands
    assert [
        (bands[bit // 2].low_mhz, bands[bit // 2].polarisation) for bit in (16, 0, 48, 32, 46)
    ] == [(1284, "R"), (1300, "R"), (1284, "L"), (1300, "L"), (1524, "L")]


def vex(folder, order="", rack="none", sides="UUUU", clock=""):
    """Four bands of 1 MHz at O8, for two scans. `order` is a block with a def T."""
    ref = f"ref {order.split(';')[0]} = T;" * bool(order)
    channels = "".join(
        f"chan_def = : {edge} MHz : {side} : 1 MHz : &CH{i} : &B{i} : &P;"
        for i, (edge, side) in enumerate(zip(EDGES_MHZ, sides, strict=True))
    )
    converters = "".join(f"BBC_assign = &B{i} : {i + 1} : &I;" for i in range(4))
    scans = "".join(
        f"scan No{i}; start = 2021y069d01h00m{i}0s; mode = M; source = S;"
        "station = O8 : 0 sec : 5 sec; endscan;"
        for i in range(2)
    )
    (folder / "s.vex").write_text(f"""VEX_rev = 2.0;
        $MODE; def M; ref $FREQ = F; ref $BBC = B; ref $IF = I; {ref} enddef;
        $STATION; def O8; ref $DAS = D; enddef; $DAS; def D; equip = rack : {rack} : &R; enddef;
        $FREQ; def F; {channels} enddef; $BBC; def B; {converters} enddef;
        $IF; def I; if_def = &I : : R : 1000 MHz : U; enddef; $CLOCK; def O8; {clock} enddef;
        $SOURCE; def S; ra = 05h30m00s; dec = 60d00'00"; enddef; {order} $SCHED; {scans}""")
    return str(folder / "s.vex")


def datastreams(kind="real", **labelled):
    """By label, each thread's number and its channel."""
    text = "$DATASTREAMS; def T;"
    for link, (label, threads) in enumerate(labelled.items(), 1):
        text += f"datastream = &DS{link} : VDIF : {label};"
        for number, channel in threads.items():
            text += (
                f"thread = &DS{link} : &t{number} : {number} : 1 : 2 Ms/sec : 2 : {kind} : 1000;"
            )
            text += f"channel = &DS{link} : &t{number} : &CH{channel} : 0;"
    return text + "enddef;"


def record(path, threads, start_s=0.96, duration_s=0.08):
    """By thread's number, the band that it holds. Each band has a tone of its own."""
    dish = Dish(BANDS[: len(threads)], threads=len(threads))
    values = voltages(dish, [], None, [*threads.values(), len(path.name)], start_s, duration_s)
    turns = np.outer(np.arange(len(values)), (1 + np.array([*threads.values()])) / 16)
    rows = frames(dish, values + 0.5 * np.cos(2 * np.pi * turns)[..., None], start_s)
    rows[..., 14] = list(threads)
    rows.tofile(path)
    return str(path)


def surveyed(files, **given):
    found = survey(Observation.of({"stations": {"O8": files}} | given), Config.of({}))
    return [own["O8"] for own in found.streams.values()], "\n".join(found.found.notes)


def tones(stream):
    """By sky frequency, the band whose tone is there, or `None` where there are no frames."""
    values, exists, _ = everything(stream)
    power = (abs(np.fft.rfft(values.reshape(-1, 16, len(stream.bands)), axis=1)) ** 2).sum(axis=0)
    found = [
        int(p.argmax()) - 1 if e.any() else None for p, e in zip(power.T, exists.T, strict=True)
    ]
    return [found[i] for i in np.argsort([band.edge_mhz for band in stream.bands])]


@pytest.mark.parametrize(
    ("given", "in_frames", "is_guess"),
    [
        ({"order": datastreams(a={5: 0, 2: 1, 9: 2, 3: 3})}, {2: 1, 3: 3, 5: 0, 9: 2}, False),
        ({"order": datastreams(a={0: 3, 1: 2, 2: 1, 3: 0})}, {4: 3, 5: 2, 6: 1, 7: 0}, False),
        ({"order": datastreams(a={2: 0, 3: 1}, b={0: 2, 1: 3})}, {0: 2, 1: 3, 2: 0, 3: 1}, False),
        ({"rack": "DBBC_DDC", "sides": "LULU"}, {0: 1, 1: 3, 2: 0, 3: 2}, False),
        ({"rack": "DBBC_PFB", "sides": "LULU"}, {0: 0, 1: 1, 2: 2, 3: 3}, True),
    ],
)
def test_each_band_gets_its_frequency_and_a_guess_is_named(tmp_path, given, in_frames, is_guess):
    (stream,), notes = surveyed(record(tmp_path / "f", in_frames), schedule=vex(tmp_path, **given))
    assert tones(stream) == [0, 1, 2, 3]
    assert (
        notes.startswith("O8: the order of the bands in the frames is a") if is_guess else not notes
    )


@pytest.mark.parametrize(
    "order",
    [
        "$TRACKS; def T; track_frame_format = VDIFD/1032/8; enddef;",
        datastreams("complexDSB", a={i: i for i in range(4)}),
    ],
)
def test_vdifd_has_zero_frequency_in_the_middle_of_the_band(tmp_path, order):
    dish = Dish(BANDS, 8, True, 4)
    values = voltages(dish, [], None, [1], duration_s=0.04)
    tone = np.exp(-2j * np.pi * np.arange(len(values)) / 4)  # 0.25 MHz under the middle
    frames(dish, values + tone[:, None, None].view(float)).tofile(tmp_path / "f")
    given = {"stations": {"O8": str(tmp_path / "f")}, "schedule": vex(tmp_path, order)}
    scan, _, power = indexed(tmp_path, given, "No0")
    peaks = [b.freq_mhz[p.mean(axis=0).argmax()] for b, p in zip(scan.bands, power, strict=True)]
    assert peaks == [edge + 0.25 for edge in EDGES_MHZ]


TWO = datastreams(low={0: 0, 1: 1}, high={0: 2, 1: 3})


def test_datastreams_that_share_thread_numbers_go_by_their_labels(tmp_path):
    files = [
        record(tmp_path / "x_dshigh", {0: 2, 1: 3}),
        record(tmp_path / "x_dslow", {0: 0, 1: 1}),
    ]
    given = {"stations": {"O8": files}, "schedule": vex(tmp_path, TWO)}
    _, notes, power = indexed(tmp_path, given, "No0")
    assert not notes and [own.mean(axis=0).argmax() for own in power] == [1, 2, 3, 4]

    stream = Stream.of(read_survey(tmp_path / "survey.json")["streams"]["No0"]["O8"])
    part = Stream.of(asdict(cut(stream, START_S + 0.97, START_S + 1.01, tmp_path / "cut")))
    part.files[str(tmp_path / "cut")] = part.files.pop("cut")
    assert tones(part) == [0, 1, 2, 3] and by_baseband(tmp_path / "cut", part).shape[1] == 4

    (stream,), notes = surveyed(files[:1], schedule=given["schedule"])
    assert tones(stream) == [None, None, 2, 3] and "0, 1 of datastream DS1 have no" in notes
    with pytest.raises(InputError, match=r"2 datastreams, the files hold 1, .* \(low, high\)"):
        surveyed(record(tmp_path / "unnamed", {0: 2, 1: 3}), schedule=given["schedule"])


@pytest.mark.parametrize("has_schedule", [True, False])
def test_unlabelled_datastreams_go_as_listed_and_are_named_a_guess(tmp_path, has_schedule):
    """Each is split in time, and the first has lost a file."""
    files = [
        record(tmp_path / f"{name}_{part}.vdif", threads, 0.96 + 0.02 * part, 0.02)
        for name, threads, parts in (("z", {0: 0, 1: 1}, (0, 2)), ("a", {0: 2, 1: 3}, (0, 1, 2)))
        for part in parts
    ]
    given = {"schedule": vex(tmp_path, TWO)} if has_schedule else {"bands": {"O8": BANDS}}
    (stream,), notes = surveyed(files, **given)
    assert tones(stream) == [0, 1, 2, 3] and "a guess" in notes and "in the order z, a;" in notes
    assert everything(stream)[1].mean(axis=0) == pytest.approx([2 / 3, 2 / 3, 1, 1])


@pytest.mark.parametrize("dead", range(4))
@pytest.mark.parametrize("evidence", ["schedule", "other scan", "none"])
def test_a_dead_thread_loses_only_its_band(tmp_path, dead, evidence):
    whole = {i * (1 if evidence == "none" else 16): i for i in range(4)}
    files = [record(tmp_path / "f", {t: band for t, band in whole.items() if band != dead})]
    files += [record(tmp_path / "g", whole, 10.96)] * (evidence == "other scan")
    order = datastreams(a=whole) * (evidence == "schedule")
    streams, notes = surveyed(files, schedule=vex(tmp_path, order, "DBBC"))
    assert tones(streams[0]) == [None if band == dead else band for band in range(4)]
    assert f"O8: thread(s) {list(whole)[dead]} " in notes
    assert ("guess" in notes) == (evidence == "none" and dead in (0, 3))


def test_too_few_threads_are_another_schedules(tmp_path):
    with pytest.raises(InputError, match="4 bands, and the frames hold 1 thread"):
        surveyed(record(tmp_path / "f", {0: 0}), schedule=vex(tmp_path))


def test_a_flexbuff_scan_is_read_from_its_folders_on_every_disk(tmp_path):
    schedule, whole = vex(tmp_path, TWO), []
    for label, threads in (("low", {0: 0, 1: 1}), ("high", {0: 2, 1: 3})):
        whole.append(record(tmp_path / label, threads))
        rows, name = np.fromfile(whole[-1], "u1").reshape(-1, 1032), f"exp_o8_no0_ds{label}"
        for number, chunk in enumerate(np.split(rows, [25, 50, 79, 80])):  # then 1 frame, and none
            (folder := tmp_path / f"disk{number % 2}" / name).mkdir(parents=True, exist_ok=True)
            chunk.tofile(folder / f"{name}.{number:08}")
    pattern = str(tmp_path / "disk*" / "exp_o8_*")
    assert len(paths.matches(pattern)) == 8  # which the workflow watches
    ((stream,), notes), ((control,), _) = (surveyed(f, schedule=schedule) for f in (pattern, whole))
    np.testing.assert_array_equal(everything(stream)[0], everything(control)[0])
    assert not notes
    text = pulsequorum.describe(pattern, schedule)
    assert text.count("2 chunk(s) of a FlexBuff scan") == 4 and ".0000000" not in text
    assert "notes: none found" in text


def test_fuzzed_datastreams_are_read_or_refused_in_a_line(tmp_path):
    files = [record(tmp_path / name, {0: 0, 1: 1}, duration_s=0.04) for name in ("low", "high")]
    words, rng, outcomes = TWO.split(" "), np.random.default_rng(18), set()
    for _ in range(60):
        changed = list(words)
        for at in rng.integers(1, len(words), size=rng.integers(1, 4)):
            changed[at] = rng.choice(["", ";", ":", "-1", "1023", "9" * 30, rng.choice(words)])
        try:
            outcomes.add(len(surveyed(files, schedule=vex(tmp_path, " ".join(changed)))[0]))
        except InputError as error:
            outcomes.add(str(error).startswith(str(tmp_path)) and "refused")
    assert outcomes == {1, "refused"}
