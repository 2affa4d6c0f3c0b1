# WaterBench (Tu et al., MIT licence): 200 questions.
name: longform_qa
url: https://raw.githubusercontent.com/THU-KEG/WaterBench/8f3d779d66518a7b90ce1aad1fabaeb13cfca548/data/WaterBench/2-1_longform_qa.jsonl
sha256: 83811e26d5a8e2a9eea49822aa41de7de9ef6f856b83d26ec5838537e7ca3f8a
megabytes: 0.8
local_name: 2-1_longform_qa.jsonl
column: input
context_column: context
template: "Answer the following question within 300 words.\n{context}\n{text}"
