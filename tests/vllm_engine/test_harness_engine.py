"""`engine=vllm`."""

import pandas as pd
import small_models


def test_both_engines_write_the_same_records_on_shelves_of_their_own(
    ens, out, stored, tmp_path, no_images, monkeypatch
):
    monkeypatch.delenv("VLLM_ENABLE_V1_MULTIPROCESSING")
    model = small_models.save(tmp_path / "small", small_models.causal("llama", hidden_size=256, initializer_range=0.1))
    methods = "grid.methods=[{use: mcmark, n: 3}, diverse]"
    sampling = ("model.dtype=float32", "repetition_penalty=1.3", "top_k=30", "early_end=exclude", "batch_size=8")
    common = ("run", "experiment=replay_check", "profile=smoke", f"model={model}", f"out={out}", methods, *sampling)
    printed = ens(*common, "engine=vllm", "vllm.max_num_batched_tokens=16", "vllm.max_num_seqs=4").ok().out
    assert "engine vllm" in " ".join(printed.split()) and ", vllm 0." in " ".join(printed.split())
    ens("verify", out).ok()
    first = stored("generations")
    assert "Generating" not in ens(*common, "engine=vllm").ok().err
    ens(*common).ok()
    both = stored("generations").assign(ids=lambda frame: frame["token_ids"].map(tuple))
    assert len(first) == 12 and len(both) == 24 and len(stored("traces")) == 8
    # The same random numbers draw the same tokens, unless the engines' rounding moves a point.
    assert (both["ids"].value_counts() == 2).sum() >= 10
    assert pd.read_csv(out / "replay_check/replay_check.csv").notna().any().all()
