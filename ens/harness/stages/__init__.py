"""The stages of a run. Each names the records that a cell needs (`jobs`), and computes the missing ones (`run`)."""
