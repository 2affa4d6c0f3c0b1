"""The detection tests and their null laws."""
