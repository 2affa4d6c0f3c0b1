# 64 more model-written prompts, which no table uses.
name: model_written_calibration
shipped: calibration.jsonl
