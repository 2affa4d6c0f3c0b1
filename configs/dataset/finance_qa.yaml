# WaterBench (Tu et al., MIT licence): 200 questions.
name: finance_qa
url: https://raw.githubusercontent.com/THU-KEG/WaterBench/8f3d779d66518a7b90ce1aad1fabaeb13cfca548/data/WaterBench/2-2_finance_qa.jsonl
sha256: 343d457b48f2db0280fefdba0610391d69184ff3c86f48eda9ea52a1783bee60
megabytes: 0.3
local_name: 2-2_finance_qa.jsonl
column: input
context_column: context
template: "Answer the following finance question within 300 words.\n{context}\n{text}"
