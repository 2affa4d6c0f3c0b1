# CNN/DailyMail 3.0.0 test (Hermann et al., See et al.): 11,490 articles.
name: cnn_dailymail
task: summarization
url: https://huggingface.co/datasets/abisee/cnn_dailymail/resolve/96df5e686bee6baa90b8bee7c28b81fa3fa6223d/3.0.0/test-00000-of-00001.parquet
sha256: 04e322d2634a96dba76bf9a6294fbbe48e0b36abeae43f13d86ba2c3bebffe4e
megabytes: 30
local_name: cnn_dailymail_test.parquet
column: article
reference_column: highlights
template: "Summarize this article in two or three sentences.\n\n{text}"
