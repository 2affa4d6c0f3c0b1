# Databricks Dolly 15k (CC BY-SA 3.0): the first 100 creative-writing instructions.
name: dolly_cw
url: https://huggingface.co/datasets/databricks/databricks-dolly-15k/resolve/bdd27f4d94b9c1f951818a7da7fd7aeea5dbff1a/databricks-dolly-15k.jsonl
sha256: 2df9083338b4abd6bceb5635764dab5d833b393b55759dffb0959b6fcbf794ec
megabytes: 13
local_name: databricks-dolly-15k.jsonl
column: instruction
category: creative_writing
limit: 100
