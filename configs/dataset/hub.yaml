# Any set that `datasets` loads, or that `save_to_disk` wrote: dataset=hub dataset.repository=ID_OR_FOLDER
name: hub
repository: ''
limit: 10000
