name: copy_paste
marked_tokens: 150
host_tokens: 2000
path: null  # The host text. By default, Python's language reference.
