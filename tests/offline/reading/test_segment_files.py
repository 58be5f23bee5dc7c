"""Segment files, as diarisers, editors and spreadsheets write them."""

import pytest

from micscout.common.errors import MicscoutError
from micscout.offline.reading.segments import MAX_SEGMENTS, Segment, read_segments
from micscout.offline.writing.segments import write_segments

TURNS = [Segment(0.5, 2.25, "Zoë"), Segment(1234.5, 1236.0, "Bo")]
RTTM = "SPEAKER talk 1 0.500 1.750 <NA> <NA> Zoë <NA> <NA>\nSPEAKER talk 1 1234.500 1.500 <NA> <NA> Bo <NA> <NA>\n"
LABELS = "0.500\t2.250\tZoë\n1234.500\t1236.000\tBo\n"
TABLE = "start_s,end_s,label\n0.500,2.250,Zoë\n1234.500,1236.000,Bo\n"


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "turns.dat").write_bytes(text.encode(encoding))
    return read_segments(path)


@pytest.mark.parametrize("text", [RTTM, LABELS, TABLE])
@pytest.mark.parametrize(("encoding", "end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")])
def test_any_unicode_and_any_line_end_is_read(tmp_path, text, encoding, end):
    assert read(tmp_path, text.replace("\n", end), encoding) == TURNS


@pytest.mark.parametrize(
    "text",
    [
        ";; by a diariser\nSPKR-INFO talk 1 <NA> <NA> <NA> unknown Bo <NA>\n" + RTTM.replace(" ", "\t"),
        RTTM.replace(" <NA>\n", "\n").replace(".", ","),
        "0,500000\t2,250000\tZoë\n\\\t100,0\t3000,0\n\n1234,5\t1236\tBo",
        '0.5    2.25    "Zoë"\n1234.5  1236  Bo  \n',
        '"5E-1"\t"2,25"\t"Zoë"\n1\u00a0234,5\t1 236\tBo\n',
        "0,5;2,25;Zoë\n1234,5;1236;Bo\n",
        "0.5, 2.25, Zoë\n# a comment\n1234.5, 1236, Bo\n",
        "sep=;\nStart (s);End (s);Label\n0,5;2,25;Zoë\n;;\n1.234,5;1 236;Bo\n",
        'Our talk,,\n\n"speaker","a, b","end","start"\nZoë,x,2.25,5E-1\nBo,y,"1,236.0","1,234.5"\n',
        "start_s\tend_s\tlabel\n0:00.5\t00:00:02.250\tZoë\n20:34.5\t0:20:36\tBo\n",
        ",start_s,end_s,label\n0,0.5,2.25,Zoë\n\ufeff,start_s,end_s,label\n1,1234.5,1236,Bo\n",
    ],
)
def test_the_same_turns_spelled_another_way(tmp_path, text):
    assert read(tmp_path, text) == TURNS


@pytest.mark.parametrize(
    ("text", "turns"),
    [
        ('start\tend\ttext\n0\t2240\t"Hello, she said.\n2240\t1236000\tBye\n', [(0, 2.24, ""), (2.24, 1236, "")]),
        ('start,end,speaker,text\n500,2240,0," Hello, you"\n', [(0.5, 2.24, "0")]),
        ("start\tend\ttext\n0\t45\tHello\n3000\t3010\tBye\n", [(0, 45, ""), (3000, 3010, "")]),
        ("start,end,text\n0.5,2240,Hello\n", [(0.5, 2240, "")]),
        ("start,end,speaker\n0,2240,Bo\n", [(0, 2240, "Bo")]),
    ],
    ids=["whisper", "whisper.cpp", "typed", "decimals", "no text"],
)
def test_only_whispers_tables_count_milliseconds(tmp_path, text, turns):
    assert read(tmp_path, text) == turns


@pytest.mark.parametrize("label", ["ready, start, stop", "start, stop", "start;end;label", "a|begin|end|b"])
def test_a_first_label_is_never_taken_for_a_header(tmp_path, label):
    assert read(tmp_path, f"0.5\t2.25\t{label}\n3\t4\tBo\n") == [(0.5, 2.25, label), (3, 4, "Bo")]


@pytest.mark.parametrize("suffix", [".txt", ".csv"])
def test_ordinary_characters_stay_in_a_label(tmp_path, suffix):
    turns = [
        Segment(0, 1, label) for label in ("Memo 9.41\u202fAM", "mi\u200cravam", "a\xa0b", "\U0001f9d1\u200d\U0001fae9")
    ]
    write_segments(tmp_path / f"turns{suffix}", turns)
    assert read_segments(tmp_path / f"turns{suffix}") == turns


def test_labels_may_be_missing_or_hold_spaces_and_times_may_be_negative(tmp_path):
    assert read(tmp_path, "-1\t2\n3\t3\tAnn Lee\n") == [(-1, 2, ""), (3, 3, "Ann Lee")]
    assert read(tmp_path, "start_s,end_s\n1,2\n") == [(1, 2, "")]
    text = "SPEAKER a 1 1 1 <NA> <NA> Ann Lee <NA> <NA>\nSPEAKER a 1 2 1 <NA> <NA> <NA> <NA> <NA>"
    assert read(tmp_path, text) == [(1, 2, "Ann Lee"), (2, 3, "")]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n\n", "holds no segments"),
        ("start_s,end_s,label\n", "holds no segments"),
        ("\nfrom,to,who\n1,2,a\n", "line 2: 'from,to,who' is not RTTM"),
        (TABLE + "3,2,a\n", "line 4: it ends at 2 s, before it starts"),
        (TABLE + "3,,a\n", "line 4: a start or an end is missing"),
        (TABLE + "nan,4,a\n", "line 4: 'nan' is not a time"),
        (TABLE + "#REF!,4,a\n", "line 4: '#REF!' is not a time"),
        (LABELS + "#N/A\t4\ta\n", "line 3: '#N/A' is not a time"),
        ("start,duration,speaker\n1,2,a\n", "line 1: .* is not RTTM"),
        (TABLE + "1e9,2e9,a\n", "line 4: 1e.09 is no time in a recording"),
        (TABLE + "3,5,4,5,a\n", "line 4: it has more cells"),
        (TABLE + '3,4,"a\n5,6,b\n', "line 4: a quotation mark is not closed"),
        (TABLE + '"1,240","1,250",a\n', "line 4: '1,240' has another decimal mark than '0.500' in line 2"),
        (LABELS + "3\t\x1b[2J\ta\n", r"line 3: '\\x1b\[2J' is not a time"),
        (RTTM + "SPEAKER other 1 3 1 <NA> <NA> a <NA> <NA>\n", "line 3: it is about the recording 'other'"),
        (RTTM + "SPEAKER talk 1 3\n", "line 3: .* is not RTTM"),
        ("SPEAKER talk 2 1 3.0 1.0 <NA> <NA> a <NA> <NA>\n", "line 1: the fields are out of place"),
        pytest.param("1\t2\n" * (MAX_SEGMENTS + 1), "line 50001: a file is limited to 50,000", id="too many"),
    ],
)
def test_an_error_names_the_file_and_the_line(tmp_path, text, message):
    with pytest.raises(MicscoutError, match=rf"turns\.dat,? {message}"):
        read(tmp_path, text)


@pytest.mark.parametrize(("suffix", "text"), [(".rttm", RTTM), (".txt", LABELS), (".CSV", TABLE)])
def test_the_suffix_chooses_what_is_written(tmp_path, suffix, text):
    write_segments(tmp_path / f"talk{suffix}", TURNS)
    assert (tmp_path / f"talk{suffix}").read_text("utf-8") == text


@pytest.mark.parametrize(
    ("suffix", "labels"),
    [
        (".rttm", ["=1+1", "a_b_c", 'x,"y', ""]),
        (".txt", ["=1+1", r"a b\nc", 'x,"y', ""]),
        (".csv", ["=1+1", r"a b\nc", 'x,"y', ""]),
    ],
)
def test_no_label_breaks_a_file_or_becomes_a_formula(tmp_path, suffix, labels):
    path = tmp_path / f"our talk{suffix}"
    write_segments(path, [Segment(-1, 2, label) for label in ("=1+1", "a b\nc", 'x,"y', "")])
    assert read_segments(path) == [(-1, 2, label) for label in labels]
    assert ",=" not in path.read_text()


def test_another_suffix_is_refused(tmp_path):
    with pytest.raises(MicscoutError, match=r"use \.rttm"):
        write_segments(tmp_path / "turns.json", TURNS)
