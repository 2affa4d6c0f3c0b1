name: model_written_summaries
task: summarization
shipped: summaries.jsonl
template: "Summarize this article in two or three sentences.\n\n{text}"
