# 8 more such questions, which no table uses.
name: model_written_calibration_questions
shipped: factual_calibration.jsonl
