# 512 model-written prompts in 12 genres.
name: model_written_prompts
shipped: writing.jsonl
