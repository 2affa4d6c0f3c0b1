# Your own sources and reference summaries.
name: file
task: summarization
template: "Summarize this article in two or three sentences.\n\n{text}"
