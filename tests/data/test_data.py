import csv
import gzip
import hashlib
import io
import json
from dataclasses import replace
from http.server import BaseHTTPRequestHandler

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ens.cli.models import shipped_settings
from ens.data import readers
from ens.data.columns import TEXT
from ens.data.datasets import DatasetConfig, load_examples
from ens.data.readers import read_rows

TEXTS = ["Café “one”, two;\nthree", "It costs 5 €."]
CLEAN = {
    ".csv": 'id,text\n1,"Café “one”, two;\nthree"\n2,It costs 5 €.\n',
    ".tsv": 'id\ttext\n1\t"Café “one”, two;\nthree"\n2\tIt costs 5 €.\n',
    ".jsonl": "".join(json.dumps({"text": text}, ensure_ascii=False) + "\n" for text in TEXTS),
    ".json": json.dumps([{"text": text} for text in TEXTS], indent=2, ensure_ascii=False),
    ".md": TEXTS[0] + "\n",
}


def read(folder, suffix, content, **options):
    (path := folder / f"file{suffix}").write_bytes(content.encode() if isinstance(content, str) else content)
    return [row.values[0] for row in read_rows(path, [TEXT], **options)]


def dataset(name, **changes):
    return DatasetConfig(**{**shipped_settings("dataset", name), **changes})


def lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


@pytest.mark.parametrize("suffix", CLEAN)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends_change_nothing(tmp_path, suffix, encoding, newline):
    content = CLEAN[suffix].replace("\n", newline).encode(encoding)
    assert read(tmp_path, suffix.upper(), content) == (TEXTS[:1] if suffix == ".md" else TEXTS)


@pytest.mark.parametrize(
    "content",
    [
        "id;Text\n1;a, b\n2;c\n",
        'My texts\n\nid, TEXT \n1,"a, b"\n,\n\n2,c\n',
        "sep=;\nid;text\n1;a, b\n2;c",
        "Text\nid|text\n1|a, b\n2|c",
    ],
)
def test_spreadsheet_habits_change_nothing(tmp_path, content):
    assert read(tmp_path, ".csv", content) == ["a, b", "c"]


@given(
    st.lists(st.text(st.sampled_from('ab ,;"\t|\né'), min_size=1).filter(lambda t: t == t.strip()), min_size=1),
    st.sampled_from(",;\t"),
)
def test_any_written_csv_reads_back(tmp_path_factory, texts, delimiter):
    csv.writer(buffer := io.StringIO(), delimiter=delimiter).writerows([("id", "text"), *enumerate(texts)])
    assert read(tmp_path_factory.mktemp("csv"), ".csv", buffer.getvalue()) == texts


def test_parquet_reads_like_the_rest(tmp_path):
    assert (
        read(tmp_path, ".parquet", pd.DataFrame({"Text": [t.replace("\n", "\r\n") for t in TEXTS]}).to_parquet())
        == TEXTS
    )


@pytest.mark.parametrize(
    ("suffix", "content", "cause"),
    [
        (".csv", "id,words\n1,a\n", "no column text"),
        (".csv", "text,Text\na,b\n", "2 columns called"),
        (".csv", "id,text\n1,a, b\n", "row 2 has more cells"),
        (".csv", 'id,text\n1,"a\n2,b\n', "unbalanced quote"),
        (".jsonl", '{"text": "a"}\n{"text": \n', "not valid JSON"),
        (".json", '[{"text": [1, 2]}]', "holds a list"),
        (".parquet", "nope", "not a valid Parquet"),
        (".txt", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (".txt", "Привет, мир".encode("cp1251"), "name its encoding"),
        (".txt", "café é".encode()[:-1], "not valid utf-8"),
        (".docx", "PK", "not supported"),
    ],
)
def test_what_is_ambiguous_or_broken_names_its_cause(tmp_path, suffix, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, suffix, content)


def test_no_break_spaces_are_spaces(tmp_path):
    assert read(tmp_path, ".txt", "two\xa0words") == ["two words"]


def test_a_named_encoding_settles_it(tmp_path):
    assert read(tmp_path, ".txt", "Привет".encode("cp1251"), encoding="cp1251") == ["Привет"]


@pytest.mark.parametrize(
    ("suffix", "content"), [(".txt", b"a" * 2000), (".txt.gz", gzip.compress(b"a" * 2000))], ids=["plain", "gzip"]
)
def test_the_size_limit_holds(tmp_path, monkeypatch, suffix, content):
    monkeypatch.setattr(readers, "MAX_FILE_BYTES", 1000)
    with pytest.raises(ValueError, match="larger than the limit"):
        read(tmp_path, suffix, content)


def test_the_shipped_prompts_are_distinct_and_calibration_has_its_own():
    tables, calibration = ({e.prompt for e in load_examples(dataset(name))} for name in ("writing", "calibration"))
    assert (len(tables), len(calibration)) == (512, 64) and not tables & calibration


def test_dolly_keeps_creative_writing(tmp_path):
    rows = [
        {"instruction": f"Do {i}", "context": "", "response": "r", "category": ["creative_writing", "open_qa"][i % 2]}
        for i in range(300)
    ]
    (path := tmp_path / "dolly.jsonl").write_text(lines(rows))
    config = dataset("dolly_cw", path=str(path))
    assert [example.prompt for example in load_examples(config)] == [f"Do {i}" for i in range(0, 200, 2)]
    assert config.label == "dolly_cw:dolly.jsonl"


@pytest.mark.parametrize("name", ["longform_qa", "finance_qa"])
def test_waterbench_has_instruction_context_and_input(tmp_path, name):
    (path := tmp_path / "qa.jsonl").write_text(
        lines([{"input": "Why {not}?", "context": "Facts.", "outputs": ["So."]}])
    )
    assert load_examples(dataset(name, path=str(path)))[0].prompt.endswith("within 300 words.\nFacts.\nWhy {not}?")


def test_mmw_is_read_and_never_run(tmp_path):
    (path := tmp_path / "generation_prompts.py").write_text(
        "raise SystemExit\n"
        "report_prompt = 'On {} by {}'\nreport_topics = [('Emma', 'Austen')]\n"
        "story_prompt = 'A {}tale of {}'\nt1 = ['', 'odd ']\nt2 = ['x', 'y']\n"
        "story_topics = [(i, j) for i in t1 for j in t2]\n"
        "fake_news_prompt = '{} meets {} at {}'\nperson = ['A', 'B', 'C']\nlocation = ['sea']\n"
    )
    found = {
        part: [e.prompt for e in load_examples(dataset(f"mmw_{part}", path=str(path)))]
        for part in ("book_report", "story", "fake_news")
    }
    assert found == {
        "book_report": ["On Emma by Austen"],
        "story": ["A tale of x", "A tale of y", "A odd tale of x", "A odd tale of y"],
        "fake_news": ["A meets B at sea", "A meets C at sea", "B meets C at sea"],
    }


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("wmt16_en_ro", {"translation": {"en": "in", "ro": "out"}}),
        ("cnn_dailymail", {"article": "in", "highlights": "out", "id": "7"}),
    ],
)
def test_sources_and_references_come_from_parquet(tmp_path, name, row):
    pd.DataFrame([row]).to_parquet(path := tmp_path / "test.parquet")
    (example,) = load_examples(dataset(name, path=str(path)))
    assert (example.source, example.reference) == ("in", "out")


@pytest.fixture
def host(serve, tmp_path, monkeypatch):
    """Serves `content` at any path, and notes each request."""

    class Handler(BaseHTTPRequestHandler):
        content, paths = b"", []

        def do_GET(self):
            self.paths.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(self.content)

    monkeypatch.setenv("ENS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("HF_ENDPOINT", serve(Handler))
    return Handler


def test_c4_is_streamed_only_as_far_as_needed(host, tmp_path):
    documents = [{"text": f"{i} " + "word " * (200 if i % 2 else 50), "url": "u"} for i in range(400)]
    # The shard's end is missing, so reading it whole would fail.
    host.content = gzip.compress(lines(documents).encode(), compresslevel=0)[:150_000]
    config = dataset("c4_subset", pool=60, limit=10)
    examples = load_examples(config)
    numbers = [int(example.source.split()[0]) for example in examples]
    assert len(numbers) == 10 and numbers != sorted(numbers) and all(n % 2 and n < 60 for n in numbers)
    assert {len(example.source.split()) for example in examples} == {100}
    assert "/resolve/1588ec454efa1a09f29cd18ddd04fe05fc8653a2/realnewslike/" in host.paths[0]
    (local := tmp_path / "shard.json.gz").write_bytes(host.content)
    assert load_examples(replace(config, path=str(local))) == examples


def test_downloads_are_checksummed_and_cached(host, tmp_path):
    host.content = lines([{"instruction": "Write", "category": "creative_writing"}]).encode()
    with pytest.raises(ValueError, match="does not match its sha256"):
        load_examples(dataset("dolly_cw"))
    config = dataset("dolly_cw", sha256=hashlib.sha256(host.content).hexdigest())
    assert config.needs_download and load_examples(config)[0].prompt == "Write" and not config.needs_download
    next((tmp_path / "cache/datasets").glob("*/*")).write_text("damaged")
    assert config.needs_download
