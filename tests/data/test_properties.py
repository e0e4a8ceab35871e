"""However a valid file is saved again, it gives the same histories; however it is damaged, only our error is raised."""

import csv
import io
import random
import re

import pandas as pd
import pytest

from bayes_rr import InputError, inspect_file, read_histories
from tests.data.examples import EXAMPLES, LIFE_CYCLE, PTAGIS, SITE_FILE, histories

BARE = ("roster", "inp")
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "stray bytes"]
DATE_STYLES = [
    "%Y-%m-%d %H:%M:%S",
    "%Y/%m/%d %H:%M:%S",
    "%d %b %Y %H:%M:%S",
    "%Y-%m-%dT%H:%M:%S",
    "%b %d, %Y %I:%M:%S %p",
]
JUNK = [
    '"',
    ",",
    ";",
    "\t",
    "\n",
    "\0",
    " ",
    "é",
    "-",
    "0",
    "9" * 25,
    "1e999",
    "NA",
    "/*",
    ":",
    "#",
    "[",
    "{",
    "½",
    ".",
]


def respelt(cell, style, decimal_comma):
    if re.fullmatch(r"[\d/-]+ [\d:]+( [AP]M)?", cell):
        return pd.Timestamp(cell).strftime(style)
    return cell.replace(".", ",") if decimal_comma and re.fullmatch(r"\d+\.\d+", cell) else cell


def resaved_table(text, format, rng):
    rows = [row for row in csv.reader(io.StringIO(text)) if len(row) > 1]
    delimiter, style, pad = rng.choice(",;\t|"), rng.choice(DATE_STYLES), rng.choice(["", " "])
    if format != "atlas":
        rows[0] = list(map(rng.choice([str, str.upper, str.lower]), rows[0]))
    order = list(range(len(rows[0])))
    if format not in ("atlas", "wide"):  # there the order has meaning
        rng.shuffle(order)
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=delimiter, quoting=rng.choice([0, csv.QUOTE_ALL]), lineterminator="\n")
    writer.writerows([pad + respelt(row[place], style, delimiter == ";") + pad for place in order] for row in rows)
    return stream.getvalue()


def resaved(text, format, rng):
    lines = (text if format in BARE else resaved_table(text, format, rng)).splitlines()
    lines.insert(rng.randrange(1, len(lines)), rng.choice(["", "  "]))
    title, notes = rng.choice([[], ["Río study, final", ""]]), rng.choice([[], ["", "Notes:", "checked twice"]])
    ending, encoding = rng.choice(["\n", "\r\n", "\r"]), rng.choice(ENCODINGS)
    if encoding == "stray bytes":
        return "\r\n".join([*title, *lines, *notes]).encode("utf-16").replace(b"\n", b"\r\n")
    return (ending.join([*title, *lines, *notes]) + rng.choice(["", ending])).encode(encoding)


def damaged(text, rng):
    for _ in range(rng.randint(1, 3)):
        place = rng.randrange(len(text) + 1)
        cut = rng.choice([0, 0, 1, 1, 5, 40, len(text)])
        text = text[:place] + rng.choice([*JUNK, "", "", text[place - 30 : place]]) + text[place + cut :]
    return text.encode(rng.choice(["utf-8", "utf-8", "utf-16"]))[: rng.choice([None, None, -1])]


@pytest.mark.parametrize("format", EXAMPLES)
def test_any_resaving_gives_the_same_histories(save, format, trials=15):
    text, options, expected = EXAMPLES[format]
    clean = read_histories(save(text), **options).table
    for seed in range(trials):
        data = read_histories(save(resaved(text, format, random.Random(seed))), **options)
        assert histories(data) == expected, f"seed {seed}"
        pd.testing.assert_frame_equal(data.table.rename(columns=str.lower), clean, check_like=True)


@pytest.mark.parametrize("format", sorted(EXAMPLES.keys() - {*BARE, "atlas"}))
def test_excel_parquet_and_frames_give_the_same_histories(tmp_path, format):
    text, options, expected = EXAMPLES[format]
    frame = pd.read_csv(io.StringIO(re.sub(r"##.*\n", "", text)), dtype={"history": str})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.to_parquet(tmp_path / "a.parquet")
    for source in (frame, tmp_path / "a.xlsx", tmp_path / "a.parquet"):
        assert histories(read_histories(source, **options)) == expected


def outcome(read, *arguments, **options):
    try:
        read(*arguments, **options)
    except InputError:
        return "refused"
    return "read"


@pytest.mark.parametrize("format", EXAMPLES)
def test_damage_raises_only_our_error(save, format, trials=30):
    text, options, _ = EXAMPLES[format]
    outcomes = set()
    for seed in range(trials):
        path = save(damaged(text, random.Random(seed)))
        outcomes |= {
            outcome(read_histories, path, format=[None, format][seed % 2], **options),
            outcome(inspect_file, path),
        }
    assert outcomes == {"read", "refused"}


def test_a_damaged_site_file_raises_only_our_error(save, trials=20):
    export = save(PTAGIS)
    files = (save(damaged(SITE_FILE, random.Random(seed)), "sites.txt") for seed in range(trials))
    assert {outcome(read_histories, export, antennas=file, **LIFE_CYCLE) for file in files} == {"read", "refused"}
