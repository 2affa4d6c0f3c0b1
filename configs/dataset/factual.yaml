# 32 short model-written questions, whose answers leave a model little choice.
name: model_written_questions
shipped: factual.jsonl
