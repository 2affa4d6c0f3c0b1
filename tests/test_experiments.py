"""Every experiment end to end, and what is rendered from it."""

import json
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import sacrebleu
import small_models
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ens.detection.result import format_p_value
from ens.harness.store import Store
from ens.quality import overlap
from ens.quality.bertscore import BertScore
from ens.report import statistics, tables
from ens.report.renderers.calibration import matching_temperature
from ens.report.renderers.detectors import tokens_needed
from ens.report.renderers.false_positives import exceeds

HOSTILE = "=a|b_<script>x$%&#{\\input}~^[c](d)ж"
DETECTION_COLUMNS = "model dataset method attack test length texts tpr_1e-3 tpr_1e-4 tpr_1e-5 median_log10_p"


def compile_latex(folder, name):
    done = subprocess.run(["pdflatex", "-halt-on-error", "-no-shell-escape", name], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-800:]


def test_table1(run, table, out, ens):
    printed = run("experiment=table1", "tokens=60").ok().out
    frame = table("table1")
    assert set(DETECTION_COLUMNS.split()) <= set(frame) and len(frame) == 17 * 2 * 3
    rates = frame.query("test == 'exact' and length == 60").set_index("method")["tpr_1e-3"]
    assert (rates["No Watermark"], rates["ENS-MCMark(l=20,n=3)"]) == (0, 1)
    assert "Made by tiny" in printed and "published" not in printed
    ens("report", out).ok()
    page = (out / "report.html").read_text()
    assert page.count('class="for"') > 50 and "://" not in page


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_alone_and_through_input(tmp_path):
    (tmp_path / "table.tex").write_text(
        tables.to_latex([tables.Table(HOSTILE, ["†", "×"], [["[1]", HOSTILE]], [HOSTILE])] * 2)
    )
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{table}x\end{document}"
    )
    compile_latex(tmp_path, "table.tex")
    compile_latex(tmp_path, "paper.tex")


def test_users_text_stays_text(run, ens, out, tmp_path):
    (prompts := tmp_path / "a|<script>$x_^$.txt").write_text("Write a story\n")
    run("dataset=file", f"dataset.path='{prompts}'", "dataset.name='=cmd'").ok()
    assert ",'=cmd:a|" in (out / "custom/custom.csv").read_text()
    assert r"a\|\<script\>\$x\_^\$" in (out / "custom/custom.md").read_text()
    ens("report", out).ok()
    assert "<script>" not in (out / "report.html").read_text()


def test_figures_come_as_pdf_png_and_csv_under_the_papers_names(run, out):
    run("experiment=appendix", "method=mcmark").ok()
    run("experiment=figure2", "grid.methods=[{use: gamma, n: [1, 2, 3]}]", "tokens=200", "temperature=0.3").ok()
    names = [f"appendix/combined_{kind}_vs_len_tiny_model_written_prompts" for kind in ("acc", "median_p")]
    for name in [*names, "figure2/ensemble_size_paper", "figure2/layer_hits"]:
        assert all((out / f"{name}.{kind}").stat().st_size > 100 for kind in ("pdf", "png", "csv"))
    hits = pd.read_csv(out / "figure2/layer_hits.csv").query("n == 3")["hit_rate"]
    assert hits.iloc[0] > hits.iloc[2] > 0.5


def test_detectors(run, table, out):
    methods = "grid.methods=[{use: mcmark, n: [3, 5]}, kgw]"
    printed = run("experiment=detectors", methods, "sizes.span_human_tokens=300").ok().out
    assert table("detectors").groupby("method")["test"].nunique().tolist() == [5, 5, 3]
    assert "ENS-MCMark(l=20,n=5) less ENS-MCMark(l=20,n=3)" in printed
    assert pd.read_csv(out / "detectors/spans.csv")["median_overlap"].iloc[0] > 0.7


def test_false_positives_catch_the_paper_test_alone(run, table, tmp_path):
    (corpus := tmp_path / "corpus.txt").write_text("Write a long story about a letter from a friend on the " * 100)
    run("experiment=false_positives", "method=mcmark", f"corpus={corpus}", "tokens=100", "sizes.null_trials=4000").ok()
    frame = table("false_positives")
    assert set(frame["test"]) == {"paper", "exact", "mixture", "span", "model"}
    assert set(frame[frame["exceeds_nominal"]]["test"]) == {"paper"}


def test_distortion_passes_the_unbiased_and_fails_kgw(run, table):
    methods = "grid.methods=[none, {use: dipmark, n: 5}, gumbel, kgw]"
    run(
        "experiment=distortion", methods, "sizes.distortion_keys=2048", "sizes.distortion_laws=4", "temperature=0.4"
    ).ok()
    frame = table("distortion").set_index("method")
    assert frame["verdict"].dropna().tolist() == ["pass", "pass", "fail"]
    assert frame["slope"].iloc[1] == pytest.approx(-0.5, abs=0.12)


def test_table4_with_encoder_decoder_models(ens, table, out, tmp_path, stored):
    bart = small_models.encoder_decoder("bart", decoder_start_token_id=1)
    bart.generation_config.update(num_beams=4, forced_bos_token_id=0)
    (tmp_path / "model").mkdir()
    for name, network, more in (
        ("s", bart, ""),
        ("t", small_models.encoder_decoder("mbart"), "target_language: ro_RO"),
    ):
        folder = small_models.save(tmp_path / f"small-{name}", network, chat=False, frame="<s> $A </s>")
        (tmp_path / "model" / f"{name}.yaml").write_text(f"source: {folder}\n{more}")
    (metric := tmp_path / "length.py").write_text(
        "import datasets\nimport evaluate\n"
        "text = datasets.Value('string')\n"
        "class Length(evaluate.Metric):\n"
        "    def _info(self):\n"
        "        features = datasets.Features(predictions=text, references=text)\n"
        "        return evaluate.MetricInfo(description='', citation='', features=features)\n"
        "    def _compute(self, predictions, references):\n"
        "        return {'words': len(predictions[0].split())}\n"
    )
    overrides = [
        "summarization.model=s",
        "translation.model=t",
        "grid.methods=[none, mcmark]",
        f"quality.metrics=[{metric}]",
    ]
    printed = ens("run", "-cd", tmp_path, "experiment=table4", "profile=smoke", f"out={out}", *overrides).ok().out
    frame = table("table4").set_index("method")
    assert list(frame)[:6] == ["rouge1", "rouge2", "rougeL", "summarization_bertscore", "bleu", "translation_bertscore"]
    row, base = frame.loc["MCMark(l=20)"], frame.loc["No Watermark"]
    assert row["summarization_bertscore_difference"] == pytest.approx(
        row["summarization_bertscore"] - base["summarization_bertscore"], abs=1e-5
    )
    assert row["published_bleu"] == 19.83 and row["translation_length.words"] > 1 and row["translation_perplexity"] > 1
    assert "nrefs:1|case:mixed" in printed and "all-MiniLM-L6-v2" in printed
    assert stored("generations")["prompt_cut"].any()


def test_table4_on_the_users_own_file(run, table, tmp_path):
    (pairs := tmp_path / "pairs.csv").write_text("Source;Reference\nWrite a story;a long story\n")
    run("experiment=table4", "method=none", "dataset=file", f"dataset.path={pairs}").ok()
    row = table("table4").iloc[0]
    assert row["summarization_dataset"] == "file:pairs.csv" and np.isnan(row["bleu"]) and row["rouge1"] >= 0


def test_empty_outputs_score_zero():
    scores = BertScore("minilm")(["", " \n", "A cat sat."], ["A cat sat."] * 3)
    np.testing.assert_allclose(scores, [[0] * 3, [0] * 3, [1] * 3], atol=1e-5)
    assert (
        set(overlap.rouge("", "A cat").values()) == {0} and overlap.corpus_bleu(overlap.bleu_counts("", "A cat")) == 0
    )


def test_summed_counts_give_sacrebleus_corpus_score():
    outputs, references = ["the cat sat on a mat", "", "no way"], ["the cat sat on the mat", "yes", "no way out"]
    summed = np.sum([overlap.bleu_counts(*pair) for pair in zip(outputs, references, strict=True)], 0)
    assert overlap.corpus_bleu(summed) == pytest.approx(sacrebleu.corpus_bleu(outputs, [references]).score)
    assert overlap.self_bleu(["a b c d"] * 3) == pytest.approx(100) and overlap.self_bleu(["a b", "c d"]) == 0


@pytest.mark.parametrize("target", ["table", "record", "deleted", "forged", "manifest"])
def test_verify_notices_any_alteration(run, ens, out, target, no_images):
    run("tests=[exact]").ok()
    ens("verify", out).ok()
    (scores,) = out.glob("store/scores/*/*.parquet")
    if target == "table":
        (path := out / "custom/custom.md").write_text(path.read_text().replace("100.0", "99.0"))
    elif target == "record":
        scores.write_bytes(scores.read_bytes().replace(b"index", b"indey"))
    elif target == "manifest":
        content = json.loads((path := out / "custom/manifest.json").read_text())
        content["cells"][0]["conditions"]["seed"] = 1
        path.write_text(json.dumps(content))
    else:
        shelf = Store(out).at(f"scores/{scores.parent.name}")
        records = [{**record, "log10_p": [-99.0, -99.0]} for record in shelf.records().values()]
        scores.unlink()
        if target == "forged":
            shelf.append(records)
            ens("render", out).ok()
    ens("verify", out).fails_with(str(out) if target in ("table", "record", "deleted") else "p-value of text")


@given(st.integers(1, 500), st.floats(0, 1))
def test_the_interval_of_a_rate_is_wilsons(trials, share):
    hits = round(share * trials)
    assert statistics.proportion(hits, trials)[1:] == pytest.approx(
        stats.binomtest(hits, trials).proportion_ci(method="wilson"), abs=1e-6
    )


def test_the_interval_of_a_median_covers_it():
    estimates = [statistics.median(row) for row in np.random.default_rng(0).exponential(size=(1000, 25))]
    assert 0.94 < np.mean([estimate.low <= np.log(2) <= estimate.high for estimate in estimates]) < 0.98


def test_small_computations():
    assert [format_p_value(x) for x in (0, -0.35, -2.00001, -399.35)] == ["1", "0.45", "1.0e-2", "4.5e-400"]
    assert tokens_needed(np.array([10, 20, 30]), np.array([0.1, 0.8, 1.0])) == 25
    assert np.isnan(tokens_needed(np.array([10]), np.array([0.8])))
    assert matching_temperature(np.array([0.5, 0.7]), np.array([-4, -16]), -8) == pytest.approx(0.6)
    assert matching_temperature(np.array([0.5, 0.7]), np.array([-4, -16]), -20) is None
    flagged = np.random.default_rng(0).binomial(500, 0.0013, 2000)
    assert exceeds(flagged, 500, 0.001) and not exceeds(flagged, 500, 0.0013)
