# 200 CNN/DailyMail test articles (Hermann et al., See et al.), as MarkLLM ships them.
name: cnn_dailymail_200
task: summarization
url: https://raw.githubusercontent.com/THU-BPM/MarkLLM/112fa7419b115efc82f229a59a86fb14c5528c80/dataset/cnn_dailymail/test-00000-of-00001.jsonl
sha256: 72b0e356f04c2b6f43fa3569e5c298953052915d58265dceff0ac6abe4dc6809
megabytes: 0.7
local_name: cnn_dailymail_test_200.jsonl
column: article
reference_column: highlights
template: "Summarize this article in two or three sentences.\n\n{text}"
