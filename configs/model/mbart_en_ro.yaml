source: facebook/mbart-large-en-ro
source_language: en_XX
target_language: ro_RO
