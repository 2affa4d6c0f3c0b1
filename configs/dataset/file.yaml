# Your own prompts: dataset=file dataset.path=FILE
name: file
